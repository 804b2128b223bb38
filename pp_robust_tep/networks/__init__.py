"""Published test systems for expansion planning, with their candidates."""

from pp_robust_tep.networks.garver import garver6, garver6y
from pp_robust_tep.networks.ieee import ieee24

__all__ = ["garver6", "garver6y", "ieee24"]
