"""What a plan will give: the exact theory, the error to expect on a recording, and its error bands."""
