"""The warnings and refusals that a plan gives before any round runs."""
