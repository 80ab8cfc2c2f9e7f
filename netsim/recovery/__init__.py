"""When a band signal can be recovered from samples, and recovering it one reading at a time."""

from netsim.recovery.batch import blue, blue_mse, l1_recovery, least_squares
from netsim.recovery.conditions import is_localised, is_recoverable, l1_bound, out_of_band_bound, sigma_min

__all__ = [
    "blue",
    "blue_mse",
    "is_localised",
    "is_recoverable",
    "l1_bound",
    "l1_recovery",
    "least_squares",
    "out_of_band_bound",
    "sigma_min",
]
