"""The permanent limits of a CGMES model.

pandapower reads currents only, takes a temporary limit as readily, and looks at one end of a line.
"""

import numpy as np
import pandas as pd

from pp_robust_tep.io.exchange.cgmes_profiles import Profiles
from pp_robust_tep.io.exchange.conversion import Conversion

_KINDS = {"CurrentLimit": "ampere", "ApparentPowerLimit": "mva", "ActivePowerLimit": "mva"}


def permanent_limits(profiles: Profiles, conversion: Conversion) -> pd.DataFrame:
    """By terminal: its `equipment`, and its lowest limits in `ampere` and in `mva`."""
    types = profiles.table(
        "OperationalLimitType", "limitType", "kind", "acceptableDuration", "isInfiniteDuration"
    )
    kind = types.limitType.where(types.limitType.notna(), types.kind)
    lasts = types.acceptableDuration.isna() | (types.isInfiniteDuration == "true")
    permanent = types.index[(kind == "patl") | (kind.isna() & lasts)]
    sets = profiles.table("OperationalLimitSet", "Terminal", "Equipment")
    equipment = profiles.table("Terminal", "ConductingEquipment").ConductingEquipment
    found = pd.DataFrame({"equipment": equipment, "ampere": np.nan, "mva": np.nan})
    others = 0
    for name, unit in _KINDS.items():
        limits = profiles.table(name, "OperationalLimitSet", "OperationalLimitType")
        stated = profiles.numbers(name, "value", "normalValue")
        # Version 3 has the value in force in SSH, and the normal one in EQ.
        value = profiles.numbers(name, "value", profile="ssh").value.reindex(limits.index)
        value = value.fillna(stated.value).fillna(stated.normalValue)
        counts = limits.OperationalLimitType.isin(permanent) & (value > 0)
        others += int((~counts).sum())
        for owner, keys in (("Terminal", found.index.to_series()), ("Equipment", equipment)):
            lowest = value[counts].groupby(limits.OperationalLimitSet.map(sets[owner])).min()
            found[unit] = np.fmin(found[unit], keys.map(lowest).astype(float))
    if others:
        conversion.drop(f"limits that are temporary or have no value above 0: {others:,}")
    return found


def limit_mva(limits: pd.DataFrame, keys: pd.Series, vn_kv: pd.Series) -> pd.Series:
    """The lower of the two limits at each of `keys`, with currents taken at `vn_kv`."""
    ampere, mva = (keys.map(limits[unit]).astype(float) for unit in ("ampere", "mva"))
    return np.fmin(mva, np.sqrt(3) * vn_kv * ampere / 1e3)
