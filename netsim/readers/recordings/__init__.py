"""Recordings in tables: detecting whether they are wide or long and each column's role, and reading by that layout."""
