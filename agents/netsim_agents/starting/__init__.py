"""Starting, finding and joining Ray, so that it contacts only the user's own machines. Runs use `launcher`."""
