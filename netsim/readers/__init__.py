"""Reading users' files. A reader gives a result, or an `InputError` that names the file, the place and the cause."""
