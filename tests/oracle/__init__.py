"""Reference answers for small grids, by enumeration. Shares no code with the solver.

`optimum(case, **options)` answers what `tep.run(to_net(case), **options)` must find.
"""

from tests.oracle.cases import (
    Branch,
    Budget,
    Candidate,
    Case,
    Cvar,
    Generator,
    Load,
    Plan,
    Wind,
    load_budget,
)
from tests.oracle.enumeration import Optimum, investment, optimum, plans
from tests.oracle.nets import from_net, plan_of, to_net
from tests.oracle.operation import (
    cheapest_dispatch,
    point_costs,
    reference_cost,
    worst_cost,
)
from tests.oracle.random_grids import congested_case, random_case
from tests.oracle.vertices import elements, reference, vertices

__all__ = [
    "Branch",
    "Budget",
    "Candidate",
    "Case",
    "Cvar",
    "Generator",
    "Load",
    "Optimum",
    "Plan",
    "Wind",
    "cheapest_dispatch",
    "congested_case",
    "elements",
    "from_net",
    "investment",
    "load_budget",
    "optimum",
    "plan_of",
    "plans",
    "point_costs",
    "random_case",
    "reference",
    "reference_cost",
    "to_net",
    "vertices",
    "worst_cost",
]
