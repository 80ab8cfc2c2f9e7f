"""Starting, finding and joining Ray, so that it contacts only the user's own machines. `launcher` is the way in."""
