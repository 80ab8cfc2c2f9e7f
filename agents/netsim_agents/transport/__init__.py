"""The TCP links over which neighbouring actors exchange their messages."""
