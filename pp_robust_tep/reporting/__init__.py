"""The report: one HTML file for readers who do not code."""

from pp_robust_tep.reporting.page import report

__all__ = ["report"]
