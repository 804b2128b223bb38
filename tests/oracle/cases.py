"""A planning problem as plain numbers. Elements are numbered by position; per unit on 100 MVA."""

from dataclasses import dataclass
from math import inf

BASE_MVA = 100.0

Element = tuple[str, int]
"""`("load", i)`, `("gen", i)` for a generator's available power, or `("sgen", i)` for wind."""


@dataclass(frozen=True)
class Load:
    bus: int
    p_mw: float
    shedding_cost: float | None = None


@dataclass(frozen=True)
class Wind:
    """Generation that cannot be dispatched."""

    bus: int
    p_mw: float


@dataclass(frozen=True)
class Generator:
    bus: int
    max_mw: float
    cost: float
    min_mw: float = 0.0
    available_mw: float = 0.0
    """Nominal available power. It counts only while the generator is in a set."""
    step: tuple[float, float] | None = None
    """From this many MW on, this higher price applies."""


@dataclass(frozen=True)
class Branch:
    """`parallel` equal circuits; reactance and rating are those of one."""

    from_bus: int
    to_bus: int
    x_pu: float
    rating_mw: float
    parallel: int = 1
    kind: str = "line"
    shift_degree: float = 0.0
    min_angle_degree: float = -inf
    max_angle_degree: float = inf
    switchable: bool = False


@dataclass(frozen=True)
class Candidate:
    branch: Branch
    cost: float
    max_circuits: int = 1
    min_circuits: int = 0
    exclusive_group: str | None = None
    replaces: int | None = None
    beside: int | None = None
    """The existing branch that it copies, if it is offered as a parallel candidate."""


@dataclass(frozen=True)
class Budget:
    elements: tuple[Element, ...]
    deviation_mw: tuple[float, ...]
    kappa: float
    tau: float = 1.0


@dataclass(frozen=True)
class Cvar:
    elements: tuple[Element, ...]
    samples_mw: tuple[tuple[float, ...], ...]
    alpha: float


@dataclass(frozen=True)
class Case:
    n_buses: int
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    branches: tuple[Branch, ...]
    candidates: tuple[Candidate, ...] = ()
    sets: tuple[Budget | Cvar, ...] = ()
    winds: tuple[Wind, ...] = ()

    def nominal_mw(self, element):
        kind, index = element
        if kind == "gen":
            return self.generators[index].available_mw
        return (self.loads if kind == "load" else self.winds)[index].p_mw

    def table_index(self, position):
        """The index that an existing branch gets in the pandapower table of its kind."""
        kind = self.branches[position].kind
        return sum(branch.kind == kind for branch in self.branches[:position])


@dataclass(frozen=True)
class Plan:
    circuits: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()


def load_budget(loads, share, kappa, tau=1.0):
    """A budget set in which every load deviates by `share` of itself."""
    members = tuple(("load", i) for i in range(len(loads)))
    return Budget(members, tuple(share * load.p_mw for load in loads), kappa, tau)
