"""What every table goes through, whatever it holds: its dialect, its header, its cells and its layout."""
