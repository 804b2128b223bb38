"""The options of a run, checked before anything is solved."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

from pp_robust_tep.errors import InputProblem, option_error

ISLANDING = ("balance", "trip", "skip")
UNSURVIVABLE = ("raise", "report")
OVER_SAMPLES = ("mean", "secure_mean")
COST_AT = ("worst", "reference", *OVER_SAMPLES)
BY_COLUMNS = "columns"


@dataclass(frozen=True)
class _Paths:
    k: int | None = 5
    local_supply: bool = True

    def __post_init__(self) -> None:
        if self.k is not None and not _is_count(self.k):
            raise option_error("k", f"must be a whole number from 1, or None; got {self.k!r}")
        _require_flag("local_supply", self.local_supply)


@dataclass(frozen=True)
class PathFlow(_Paths):
    """Power on paths (the paper's PB2).

    Attributes:
        k: Paths per pair of a supplying and a consuming bus, fewest hops first; None for all.
        local_supply: Whether a generator may feed its own bus.
    """


@dataclass(frozen=True)
class CurrentFlow(_Paths):
    """Current on paths (the paper's PB1). `k` and `local_supply` are as in `PathFlow`."""


@dataclass(frozen=True)
class Sdp:
    """The sparse moment hierarchy, at relaxation order `order`."""

    order: int = 2

    def __post_init__(self) -> None:
        if not _is_count(self.order):
            raise option_error("order", f"must be a whole number from 1; got {self.order!r}")


@dataclass(frozen=True)
class Contingencies:
    """The outages that a plan must survive.

    A selection is True for all elements in service, False for none, or their indices.

    Attributes:
        lines: Rows of `net.line`. A row with `parallel=2` loses one circuit.
        trafos: Rows of `net.trafo`.
        trafos3w: Rows of `net.trafo3w`.
        impedances: Rows of `net.impedance`.
        gens: Rows of `net.gen`.
        sgens: Rows of `net.sgen`.
        candidates: Whether each newly built circuit can be lost too. One that `replaces` a
            branch is lost whenever that branch would be.
        emergency_rating_percent: Limit after an outage, in percent of the normal limit. A
            column of that name on a branch or candidate table overrides it.
        preventive: If true, there is no redispatch after a branch outage.
        islanding: What follows an outage that splits today's grid. `"balance"`: each island
            serves its own load. `"trip"`: all but the part with most load may lose their load
            and generation. `"skip"`: the outage is left out.
        unsurvivable: `"raise"` an `InfeasibleError` if no plan survives some outage, or
            `"report"` the outages that fail with every candidate built, and plan for the rest.
        groups: Outages of several elements at once: lists of `(table, index)` by name.
        redispatch_percent: After an outage a unit moves up or down by at most this share of its
            `max_p_mw`. The column `max_redispatch_mw` overrides it; `"columns"` takes that
            column alone. None sets no limit.
        short_term_rating_percent: Limit just after an outage, before anything has moved, in
            percent of the normal limit. A column of that name overrides it; `"columns"` takes
            that column alone. None leaves this step unchecked.
        max_shedding_mw: So much load in all may be shed after an outage, for free, but none
            whose `shedding_cost` is `inf`.
        dclines: Rows of `net.dcline`.
    """

    lines: bool | Iterable[int] = True
    trafos: bool | Iterable[int] = True
    trafos3w: bool | Iterable[int] = True
    impedances: bool | Iterable[int] = True
    gens: bool | Iterable[int] = False
    sgens: bool | Iterable[int] = False
    candidates: bool = True
    emergency_rating_percent: float = 100.0
    preventive: bool = False
    islanding: str = "balance"
    unsurvivable: str = "raise"
    groups: Mapping[str, Iterable[tuple[str, int]]] | None = field(default=None, hash=False)
    redispatch_percent: float | str | None = None
    short_term_rating_percent: float | str | None = None
    max_shedding_mw: float = 0.0
    dclines: bool | Iterable[int] = False

    def __post_init__(self) -> None:
        for name in ("lines", "trafos", "trafos3w", "impedances", "gens", "sgens", "dclines"):
            object.__setattr__(self, name, _selection(name, getattr(self, name)))
        _require_flag("candidates", self.candidates)
        _require_flag("preventive", self.preventive)
        percent = self.emergency_rating_percent
        if not (isinstance(percent, Real) and isfinite(percent) and percent >= 100):
            raise option_error("emergency_rating_percent", f"must be 100 or more; got {percent!r}")
        for name, words in (("islanding", ISLANDING), ("unsurvivable", UNSURVIVABLE)):
            if not _is_one_of(word := getattr(self, name), words):
                raise option_error(name, f"must be one of {', '.join(words)}; got {word!r}")
        if self.groups is not None:
            object.__setattr__(self, "groups", _groups(self.groups))
        self._check_limits()

    @property
    def limits(self) -> list[str]:
        """The names of those of the three limits that are set."""
        given = (
            self.redispatch_percent,
            self.short_term_rating_percent,
            self.max_shedding_mw or None,
        )
        names = "redispatch_percent", "short_term_rating_percent", "max_shedding_mw"
        return [name for name, value in zip(names, given, strict=True) if value is not None]

    def _check_limits(self) -> None:
        for name in ("redispatch_percent", "short_term_rating_percent"):
            value = getattr(self, name)
            if not (value is None or _is_one_of(value, (BY_COLUMNS,)) or _in_range(value, inf)):
                raise option_error(
                    name, f'must be a number from 0, "columns" or None; got {value!r}'
                )
        if not _in_range(self.max_shedding_mw, inf):
            raise option_error(
                "max_shedding_mw", f"must be a number from 0; got {self.max_shedding_mw!r}"
            )
        short_term, emergency = self.short_term_rating_percent, self.emergency_rating_percent
        if isinstance(short_term, Real) and short_term < emergency:
            message = f"is {short_term}, below the emergency_rating_percent of {emergency}"
            raise option_error("short_term_rating_percent", message)
        if self.preventive and self.limits:
            message = f"allows no action after an outage, so it cannot go with {self.limits[0]}"
            raise option_error("preventive", message)


def is_element(value: Any) -> bool:
    """Whether this is a pair of a table's name and an index."""
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    return is_pair and isinstance(value[0], str) and _is_whole(value[1])


def _groups(given: object) -> dict[str, tuple[tuple[str, int], ...]]:
    form = 'must map names to lists like [("line", 3), ("trafo", 0)]'
    if not isinstance(given, Mapping):
        raise option_error("groups", f"{form}; got {given!r}")
    groups = {}
    for name, value in given.items():
        members = list(value) if isinstance(value, Iterable) else [value]
        if not (isinstance(name, str) and name and all(map(is_element, members))):
            raise option_error("groups", f"{form}; got {name!r}: {value!r}")
        groups[name] = tuple((kind, int(index)) for kind, index in members)
        if not members:
            raise option_error("groups", f"{name!r} is empty")
        if len(set(groups[name])) < len(members):
            raise option_error("groups", f"{name!r} names an element twice")
    return groups


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_count(value: Any) -> bool:
    return _is_whole(value) and value >= 1


def _require_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise option_error(name, f"must be True or False; got {value!r}")


def _selection(name: str, value: object) -> bool | tuple[int, ...]:
    if isinstance(value, bool):
        return value
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
        if all(map(_is_whole, items)):
            return tuple(int(item) for item in items)
    raise option_error(name, f"must be True, False or a list of indices; got {value!r}")


_FLOWS: dict[str, str | PathFlow | CurrentFlow] = {
    "dc": "dc",
    "cycle": "cycle",
    "path": PathFlow(),
    "current": CurrentFlow(),
}


@dataclass(frozen=True)
class Settings:
    """The arguments of `run`, as given."""

    method: str | Sdp = "affine"
    flow: str | PathFlow | CurrentFlow = "dc"
    operating_hours: float | None = None
    shedding_cost: float | None = None
    contingencies: Any = None
    ac_check: bool = False
    solver: str = "highs"
    gap: float = 1e-4
    time_limit_s: float | None = None
    progress: bool | None = None
    max_investment: float | None = None
    grid_gap: float | None = None
    cost_at: str = "worst"
    discount_rate: float = 0.0

    @property
    def hours(self) -> float:
        """For a net without operating states."""
        return 1.0 if self.operating_hours is None else float(self.operating_hours)

    @property
    def pays_for_samples(self) -> bool:
        return self.cost_at in OVER_SAMPLES

    @property
    def method_name(self) -> str:
        return "sdp" if isinstance(self.method, Sdp) else self.method

    @property
    def flow_name(self) -> str:
        if isinstance(self.flow, PathFlow | CurrentFlow):
            return "path" if isinstance(self.flow, PathFlow) else "current"
        return self.flow

    @property
    def flow_options(self) -> str | PathFlow | CurrentFlow:
        return _FLOWS[self.flow] if isinstance(self.flow, str) else self.flow

    def problems(self) -> list[InputProblem]:
        """Every mistake. `shedding_cost` and `contingencies` are checked with the net."""
        wrong = list(self._wrong_values()) or list(self._wrong_combinations())
        return [InputProblem("options", name, (), message) for name, message in wrong]

    def _wrong_values(self) -> Iterator[tuple[str, str]]:
        limit, cap = self.time_limit_s, self.max_investment
        checks = {
            "method": (
                _is_one_of(self.method_name, ("affine", "exact", "sdp")),
                "'affine', 'exact', 'sdp' or Sdp(...)",
            ),
            "flow": (
                _is_one_of(self.flow_name, tuple(_FLOWS)),
                "'dc', 'cycle', 'path', 'current', PathFlow(...) or CurrentFlow(...)",
            ),
            "operating_hours": (
                self.operating_hours is None or _in_range(self.operating_hours, inf),
                "a number from 0",
            ),
            "cost_at": (
                _is_one_of(self.cost_at, COST_AT),
                "'worst', 'reference', 'mean' or 'secure_mean'",
            ),
            "discount_rate": (_in_range(self.discount_rate, 1.0), "a fraction from 0 to below 1"),
            "gap": (_in_range(self.gap, 1.0), "a number from 0 to below 1"),
            "grid_gap": (
                self.grid_gap is None or _in_range(self.grid_gap, 1.0),
                "None or a number from 0 to below 1",
            ),
            "time_limit_s": (_is_limit(limit), "None or seconds, from 0"),
            "max_investment": (_is_limit(cap), "None or a number from 0"),
            "solver": (isinstance(self.solver, str), "'highs' or the name of a Pyomo solver"),
            "ac_check": (self.ac_check in (True, False), "True or False"),
            "progress": (self.progress in (None, True, False), "None, True or False"),
        }
        for name, (right, expected) in checks.items():
            if not right:
                yield name, f"must be {expected}; got {getattr(self, name)!r}"

    def _wrong_combinations(self) -> Iterator[tuple[str, str]]:
        physical, is_sdp = self.flow_name in ("dc", "cycle"), self.method_name == "sdp"
        asked = {"contingencies": self.contingencies is not None, "ac_check": self.ac_check}
        for name in (name for name, wanted in asked.items() if wanted):
            if is_sdp or not physical:
                yield name, "needs method 'affine' or 'exact', with flow 'dc' or 'cycle'"
        if self.flow_name == "current" and self.shedding_cost is not None:
            yield "shedding_cost", "needs flow 'dc', 'cycle' or 'path'"
        if is_sdp and self.flow_name == "current":
            yield "flow", "method 'sdp' needs flow 'dc', 'cycle' or 'path'"
        if is_sdp and self.cost_at != "worst":
            yield "cost_at", "method 'sdp' pays for the worst case; use 'affine' or 'exact'"
        if is_sdp and self.solver != "highs":
            yield "solver", "a Pyomo solver serves method 'affine' or 'exact'; 'sdp' uses Clarabel"


def executor_problems(executor: object) -> list[InputProblem]:
    """It is no part of `Settings`: it bears on no result, and a sweep's executor is its own."""
    is_dask_client = hasattr(executor, "get_executor") and not isinstance(executor, type)
    if executor is None or isinstance(executor, Executor) or is_dask_client:
        return []
    message = f"must be a concurrent.futures.Executor, a Dask client or None; got {executor!r}"
    return [InputProblem("options", "executor", (), message)]


def _is_one_of(value: Any, names: tuple[str, ...]) -> bool:
    return isinstance(value, str) and value in names


def _in_range(value: Any, below: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < below


def _is_limit(value: Any) -> bool:
    return value is None or _in_range(value, inf) or value == inf
