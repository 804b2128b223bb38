"""A planning problem as plain numbers. Elements are numbered by position; per unit on 100 MVA."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

BASE_MVA = 100.0

Element = tuple[str, int]
"""A pandapower table, and the position among the case's elements of that `kind`."""


@dataclass(frozen=True)
class Load:
    """Consumption that cannot be dispatched. Only the kind `"load"` can be shed."""

    bus: int
    p_mw: float
    shedding_cost: float | None = None
    kind: str = "load"
    """Or storage, motor, ward, xward, shunt, asymmetric_load."""


@dataclass(frozen=True)
class Wind:
    """Generation that cannot be dispatched."""

    bus: int
    p_mw: float
    kind: str = "sgen"
    """Or gen, asymmetric_sgen."""


@dataclass(frozen=True)
class Generator:
    """A dispatched element. Limits and costs are in its own sign."""

    bus: int
    max_mw: float
    cost: float
    min_mw: float = 0.0
    available_mw: float = 0.0
    """Nominal available power. It counts only while the generator is in a set."""
    step: tuple[float, float] | None = None
    """From this many MW on, this higher price applies."""
    kind: str = "gen"
    """Or sgen, ext_grid; or load, storage, which consume; or dcline, which sends to `to_bus`."""
    quadratic: float = 0.0
    to_bus: int | None = None
    loss_percent: float = 0.0
    loss_mw: float = 0.0
    ramp_mw: float | None = None
    """Its `max_redispatch_mw`."""

    @property
    def feeds(self):
        """`(bus, MW fed in per MW)` for each bus that it touches."""
        if self.kind == "dcline":
            return (self.bus, -1.0), (self.to_bus, 1 - self.loss_percent / 100)
        return ((self.bus, -1.0 if self.kind in ("load", "storage") else 1.0),)


@dataclass(frozen=True)
class Branch:
    """`parallel` equal circuits; reactance and rating are those of one."""

    from_bus: int
    to_bus: int
    x_pu: float
    rating_mw: float
    parallel: int = 1
    kind: str = "line"
    """Or trafo, impedance, switch; trafo3w for a winding; dcline for a candidate link."""
    shift_degree: float = 0.0
    min_angle_degree: float = -inf
    max_angle_degree: float = inf
    switchable: bool = False
    emergency_percent: float | None = None
    steering_degree: float = 0.0
    """Dispatch may set the shift this far to either side of `shift_degree`."""
    short_term_percent: float | None = None
    ramp_mw: float | None = None
    """The `max_redispatch_mw` of a candidate link."""


@dataclass(frozen=True)
class Star:
    """A three-winding transformer. Each tuple runs over the hv, mv and lv winding."""

    buses: tuple[int, int, int]
    x_pu: tuple[float, float, float]
    rating_mw: tuple[float, float, float]
    emergency_percent: float | None = None
    short_term_percent: float | None = None


@dataclass(frozen=True)
class Candidate:
    branch: Branch
    cost: float
    max_circuits: int = 1
    min_circuits: int = 0
    exclusive_group: str | None = None
    replaces: int | None = None
    beside: int | None = None
    """The existing branch that it copies. If it also `replaces` it, it is an upgrade."""
    earliest_year: int | None = None

    @property
    def kind(self):
        return f"candidate_{self.branch.kind}"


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
class Spelling:
    """Ways to write one case as a net. None of them may change the answer."""

    vn_kv: float = 230.0
    sn_mva: float = BASE_MVA
    scaling: float = 1.0
    max_loading_percent: float = 100.0
    tap_percent: float = 0.0
    split_busbars: bool = False
    """Powers hang on a second bus, behind a closed switch."""
    idle_elements: bool = False
    """Adds a line behind an open switch, and a load out of service."""


@dataclass(frozen=True)
class Case:
    n_buses: int
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    branches: tuple[Branch, ...]
    candidates: tuple[Candidate, ...] = ()
    sets: tuple[Budget | Cvar, ...] = ()
    winds: tuple[Wind, ...] = ()
    stars: tuple[Star, ...] = ()
    spelling: Spelling = Spelling()

    @cached_property
    def powers(self):
        """Loads, generators and winds, by `Element`."""
        return _by_element((*self.loads, *self.generators, *self.winds))

    @cached_property
    def existing(self):
        """`branches`, by `Element`."""
        return _by_element(self.branches)

    @cached_property
    def offered(self):
        """`candidates`, by `Element`."""
        return _by_element(self.candidates)

    @property
    def n_nodes(self):
        """The buses, followed by the star points."""
        return self.n_buses + len(self.stars)

    def nominal_mw(self, element):
        power = self.powers[element]
        return power.available_mw if isinstance(power, Generator) else power.p_mw

    def table_index(self, position):
        """The index that an existing branch gets in the pandapower table of its kind."""
        return list(self.existing)[position][1]


@dataclass(frozen=True)
class Plan:
    circuits: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()


@dataclass(frozen=True)
class Period:
    year: int | None = None
    n_years: int = 1
    load_factor: float = 1.0


@dataclass(frozen=True)
class State:
    name: str | None
    hours: float
    load_factor: float = 1.0
    line_factor: float = 1.0
    """On the ratings of existing lines."""


@dataclass(frozen=True)
class Horizon:
    periods: tuple[Period, ...] = ()
    states: tuple[State, ...] = ()


TIMELESS = Horizon()


def upgrade_of(branches, position, cost, rating_factor):
    old = branches[position]
    new = replace(old, rating_mw=rating_factor * old.rating_mw, switchable=False)
    return Candidate(new, cost, replaces=position, beside=position)


def load_budget(loads, share, kappa, tau=1.0):
    """A budget set in which every load deviates by `share` of itself."""
    members = tuple(("load", i) for i in range(len(loads)))
    return Budget(members, tuple(share * load.p_mw for load in loads), kappa, tau)


def _by_element(items):
    count, found = Counter(), {}
    for item in items:
        found[item.kind, count[item.kind]] = item
        count[item.kind] += 1
    return found
