"""Users' files. Every reader gives a result or an `InputError` that names the file, the place and the cause."""
