"""From a pandapower net to the arrays that the methods work on."""

from pp_robust_tep.adapters.reading import read_grid
from pp_robust_tep.adapters.snapshots import validate

__all__ = ["read_grid", "validate"]
