"""Figures and advice in words, for the terminal, a notebook and the report alike."""
