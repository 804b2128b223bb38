"""Robust transmission expansion planning for pandapower."""

from pp_robust_tep.errors import (
    InfeasibleError,
    InputError,
    InputProblem,
    SolverError,
    TepError,
    TepWarning,
    TimeLimitError,
)
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp

__version__ = "0.1.0"

__all__ = [
    "Contingencies",
    "CurrentFlow",
    "InfeasibleError",
    "InputError",
    "InputProblem",
    "PathFlow",
    "Sdp",
    "SolverError",
    "TepError",
    "TepWarning",
    "TimeLimitError",
]
