"""Learning a prior from a recording's training readings, and estimating the error at nodes without a sensor."""

from netsim.priors.prior import Prior

__all__ = ["Prior"]
