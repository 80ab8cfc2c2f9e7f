"""What a run will give: the exact theory, the RMSE to expect on a recording, and the error bands."""
