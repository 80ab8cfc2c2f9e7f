"""Following a live run from the command's side: its records become a trace, and then a result."""
