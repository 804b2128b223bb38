"""Plots of plans and studies. Each takes `ax=`, returns the axes, and changes no input."""

from pp_robust_tep.plotting.charts import plot_bounds, plot_out_of_sample, plot_price_of_robustness
from pp_robust_tep.plotting.grid import plot_grid
from pp_robust_tep.plotting.rule import plot_rule
from pp_robust_tep.plotting.timeline import plot_timeline

__all__ = [
    "plot_bounds",
    "plot_grid",
    "plot_out_of_sample",
    "plot_price_of_robustness",
    "plot_rule",
    "plot_timeline",
]
