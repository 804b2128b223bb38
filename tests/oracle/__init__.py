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
    Horizon,
    Load,
    Period,
    Plan,
    Spelling,
    Star,
    State,
    Wind,
    load_budget,
    upgrade_of,
)
from tests.oracle.enumeration import (
    Optimum,
    best_schedule,
    investment,
    optimum,
    plans,
    unsurvivable,
)
from tests.oracle.nets import from_net, plan_of, schedule_of, to_net
from tests.oracle.operation import (
    cheapest_dispatch,
    hourly_cost,
    point_costs,
    reference_cost,
    worst_cost,
)
from tests.oracle.outages import everything_built, nothing_built
from tests.oracle.random_grids import congested_case, random_case
from tests.oracle.vertices import at_point, contains, elements, reference, vertices

__all__ = [
    "Branch",
    "Budget",
    "Candidate",
    "Case",
    "Cvar",
    "Generator",
    "Horizon",
    "Load",
    "Optimum",
    "Period",
    "Plan",
    "Spelling",
    "Star",
    "State",
    "Wind",
    "at_point",
    "best_schedule",
    "cheapest_dispatch",
    "congested_case",
    "contains",
    "elements",
    "everything_built",
    "from_net",
    "hourly_cost",
    "investment",
    "load_budget",
    "nothing_built",
    "optimum",
    "plan_of",
    "plans",
    "point_costs",
    "random_case",
    "reference",
    "reference_cost",
    "schedule_of",
    "to_net",
    "unsurvivable",
    "upgrade_of",
    "vertices",
    "worst_cost",
]
