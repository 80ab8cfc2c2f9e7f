"""What the training readings of a recording say of it: a prior, and the error to expect where there is no sensor."""

from netsim.priors.prior import Prior

__all__ = ["Prior"]
