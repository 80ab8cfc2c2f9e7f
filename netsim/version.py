"""The version of netsim, which the build reads too."""

__version__ = "0.4.0"
