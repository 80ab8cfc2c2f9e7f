"""HTML reports and their figures, from result files alone."""

from netsim.report.page import write_report

__all__ = ["write_report"]
