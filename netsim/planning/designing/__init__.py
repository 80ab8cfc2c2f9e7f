"""Choosing the sensors, their probabilities and the step size."""
