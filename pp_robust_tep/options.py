"""Small frozen objects that carry the parameters of a flow model, a method or outages."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real

from pp_robust_tep.errors import option_error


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
    """The single outages that a plan must survive.

    A selection is True for all elements in service, False for none, or their indices.

    Attributes:
        lines: Rows of `net.line`. A row with `parallel=2` loses one circuit.
        trafos: Rows of `net.trafo`.
        trafos3w: Rows of `net.trafo3w`.
        impedances: Rows of `net.impedance`.
        gens: Rows of `net.gen`.
        sgens: Rows of `net.sgen`.
        candidates: Whether each newly built circuit can be lost too.
        emergency_rating_percent: Limit after an outage, in percent of the normal limit.
        preventive: If true, there is no redispatch after a branch outage.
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

    def __post_init__(self) -> None:
        for name in ("lines", "trafos", "trafos3w", "impedances", "gens", "sgens"):
            object.__setattr__(self, name, _selection(name, getattr(self, name)))
        _require_flag("candidates", self.candidates)
        _require_flag("preventive", self.preventive)
        percent = self.emergency_rating_percent
        if not (isinstance(percent, Real) and isfinite(percent) and percent >= 100):
            raise option_error("emergency_rating_percent", f"must be 100 or more; got {percent!r}")


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _require_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise option_error(name, f"must be True or False; got {value!r}")


def _selection(name: str, value: object) -> bool | tuple[int, ...]:
    if isinstance(value, bool):
        return value
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
        if all(isinstance(item, Integral) and not isinstance(item, bool) for item in items):
            return tuple(int(item) for item in items)
    raise option_error(name, f"must be True, False or a list of indices; got {value!r}")
