"""Robust transmission expansion planning for pandapower."""

import logging

from pp_robust_tep import networks, plotting
from pp_robust_tep.api.planning import run
from pp_robust_tep.api.pyomo_model import from_pyomo, to_pyomo
from pp_robust_tep.api.security import check_security
from pp_robust_tep.api.studies import (
    appraise,
    compare_methods,
    compare_plans,
    evaluate,
    fit_budget_uncertainty,
    price_of_robustness,
    suggest_candidates,
)
from pp_robust_tep.errors import (
    InfeasibleError,
    InputError,
    InputProblem,
    SolverError,
    TepError,
    TepWarning,
    TimeLimitError,
)
from pp_robust_tep.io import (
    Reading,
    from_matpower,
    read_candidates,
    read_generators,
    read_joint_samples,
    read_net,
    read_operating_states,
    read_periods,
    read_samples,
)
from pp_robust_tep.net.adapters import validate
from pp_robust_tep.net.adapters.kinds.dcline import create_candidate_dcline
from pp_robust_tep.net.adapters.kinds.line import (
    create_candidate_line,
    create_candidate_line_from_parameters,
)
from pp_robust_tep.net.adapters.kinds.trafo import (
    create_candidate_trafo,
    create_candidate_trafo_from_parameters,
)
from pp_robust_tep.net.adapters.upgrades import create_upgrade_candidates
from pp_robust_tep.net.results.ac import check_ac
from pp_robust_tep.net.results.apply import apply_plan
from pp_robust_tep.net.results.dispatch import dispatch
from pp_robust_tep.net.results.summary import Summary
from pp_robust_tep.net.tables import (
    annuity,
    create_budget_uncertainty,
    create_cvar_uncertainty,
    create_operating_state,
    create_parallel_candidates,
    create_period,
    relink,
)
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp
from pp_robust_tep.reporting import report

__version__ = "0.4.0"

__all__ = [
    "Contingencies",
    "CurrentFlow",
    "InfeasibleError",
    "InputError",
    "InputProblem",
    "PathFlow",
    "Reading",
    "Sdp",
    "SolverError",
    "Summary",
    "TepError",
    "TepWarning",
    "TimeLimitError",
    "annuity",
    "apply_plan",
    "appraise",
    "check_ac",
    "check_security",
    "compare_methods",
    "compare_plans",
    "create_budget_uncertainty",
    "create_candidate_dcline",
    "create_candidate_line",
    "create_candidate_line_from_parameters",
    "create_candidate_trafo",
    "create_candidate_trafo_from_parameters",
    "create_cvar_uncertainty",
    "create_operating_state",
    "create_parallel_candidates",
    "create_period",
    "create_upgrade_candidates",
    "dispatch",
    "evaluate",
    "fit_budget_uncertainty",
    "from_matpower",
    "from_pyomo",
    "networks",
    "plotting",
    "price_of_robustness",
    "read_candidates",
    "read_generators",
    "read_joint_samples",
    "read_net",
    "read_operating_states",
    "read_periods",
    "read_samples",
    "relink",
    "report",
    "run",
    "suggest_candidates",
    "to_pyomo",
    "validate",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
