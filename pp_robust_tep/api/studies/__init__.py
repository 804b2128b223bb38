"""Studies built on `run`: sweeps, comparisons, validation and the search for congestion."""

from pp_robust_tep.api.studies.appraisal import appraise
from pp_robust_tep.api.studies.comparison import compare_plans
from pp_robust_tep.api.studies.congestion import suggest_candidates
from pp_robust_tep.api.studies.evaluation import evaluate
from pp_robust_tep.api.studies.fitting import fit_budget_uncertainty
from pp_robust_tep.api.studies.sweeps import compare_methods, price_of_robustness

__all__ = [
    "appraise",
    "compare_methods",
    "compare_plans",
    "evaluate",
    "fit_budget_uncertainty",
    "price_of_robustness",
    "suggest_candidates",
]
