"""From a pandapower net to the arrays that the methods work on."""

from pp_robust_tep.net.adapters.reading import read_grid
from pp_robust_tep.net.adapters.snapshots import validate

__all__ = ["read_grid", "validate"]
