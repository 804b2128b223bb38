"""The tables that this package adds to a net, and the functions that fill them."""

from pp_robust_tep.net.tables.candidates import create_parallel_candidates
from pp_robust_tep.net.tables.finance import annuity
from pp_robust_tep.net.tables.relinking import relink
from pp_robust_tep.net.tables.sets import create_budget_uncertainty, create_cvar_uncertainty
from pp_robust_tep.net.tables.years import create_operating_state, create_period

__all__ = [
    "annuity",
    "create_budget_uncertainty",
    "create_cvar_uncertainty",
    "create_operating_state",
    "create_parallel_candidates",
    "create_period",
    "relink",
]
