"""Studies built on `run`: sweeps, comparisons, validation and the search for congestion."""

from pp_robust_tep.studies.evaluation import evaluate
from pp_robust_tep.studies.sweeps import compare_methods, price_of_robustness

__all__ = ["compare_methods", "evaluate", "price_of_robustness"]
