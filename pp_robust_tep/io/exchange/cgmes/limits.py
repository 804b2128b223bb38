"""The permanent limits of a CGMES model.

They do not pass through pypowsybl, which makes a permanent limit of a temporary one.
"""

import math
from collections import defaultdict

from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model

_FLOW_LIMITS = ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit")


class Limits:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._at: dict[Item, list[tuple[str, float]]] = defaultdict(list)
        """By terminal, the kind and the value of each."""
        n_others = 0
        for limit in model.of(*_FLOW_LIMITS, "VoltageLimit"):
            # Version 3 has the value in force in SSH, and the normal one in EQ.
            value = model.number(limit, "value", model.number(limit, "normalValue"))
            if not (value > 0 and (kind := _permanent_kind(limit))):
                n_others += 1
                continue
            owner = limit.link("OperationalLimitSet")
            terminal = owner.link("Terminal")
            for end in [terminal] if terminal.kind else owner.link("Equipment").terminals:
                self._at[end].append((kind, value))
        if n_others:
            model.conversion.drop(
                f"limits that are temporary or have no value above 0: {n_others:,}"
            )

    def mva(self, *ends: tuple[Item, float]) -> float:
        """The lowest at these terminals, with currents taken at the kV given; NaN for none."""
        found = [
            math.sqrt(3) * kv * value / 1e3 if kind == "CurrentLimit" else value
            for terminal, kv in ends
            for kind, value in self._at.get(terminal, ())
            if kind in _FLOW_LIMITS
        ]
        return min(found, default=math.nan)

    def band_kv(self, level: Item, terminals: list[Item]) -> tuple[float, float]:
        """The narrowest that a voltage level and a node's terminals state; NaN for none."""
        found = [
            (side, self._model.number(level, f"{side}VoltageLimit")) for side in ("low", "high")
        ]
        found += [limit for terminal in terminals for limit in self._at.get(terminal, ())]
        low, high = ([kv for s, kv in found if s == side and kv > 0] for side in ("low", "high"))
        return max(low, default=math.nan), min(high, default=math.nan)


def _permanent_kind(limit: Item) -> str | None:
    """The class of a limit on flow, `low` or `high` for one on voltage, or None if temporary."""
    nature = limit.link("OperationalLimitType")
    kind = nature.values.get("limitType") or nature.values.get("kind")
    lasts = "acceptableDuration" not in nature.values or nature.flag("isInfiniteDuration", False)
    if limit.kind == "VoltageLimit":
        side = str(kind or nature.values.get("direction")).removesuffix("Voltage")
        return side if side in ("low", "high") and (kind or lasts) else None
    return limit.kind if kind == "patl" or (nature.kind and not kind and lasts) else None
