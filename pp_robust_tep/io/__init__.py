"""Nets, candidates, samples, periods and states from the files that planners keep."""

from pp_robust_tep.io.matpower import from_matpower
from pp_robust_tep.io.nets import read_net
from pp_robust_tep.io.schemas.candidates import read_candidates
from pp_robust_tep.io.schemas.generators import read_generators
from pp_robust_tep.io.schemas.samples import read_joint_samples, read_samples
from pp_robust_tep.io.schemas.years import read_operating_states, read_periods
from pp_robust_tep.io.sheets.fields import Reading

__all__ = [
    "Reading",
    "from_matpower",
    "read_candidates",
    "read_generators",
    "read_joint_samples",
    "read_net",
    "read_operating_states",
    "read_periods",
    "read_samples",
]
