"""The rules under which a run's outages are survived, in words. No other place words them."""

import numpy as np
import pandas as pd

from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.reporting.moments import Moments


def outage_rules(moments: Moments, secure: pd.DataFrame) -> list[str]:
    """A sentence for each rule that applies. `secure` has the outages that are survived."""
    return [text for rule in _RULES if (text := rule(moments, secure))]


def _ratings(moments: Moments, _: pd.DataFrame) -> str:
    limit = f"{first_row(moments.net)['emergency_rating_percent']:g}% of their normal limit"
    factors = [part.plan.grid.branches.emergency_factor for part in moments.parts]
    if (has_own := ~np.isnan(np.concatenate(factors))).any():
        limit = "their own emergency rating" + f", or without one {limit}" * (not has_own.all())
    return f"After an outage, branches may carry up to {limit}."


def redispatch_rule(moments: Moments, secure: pd.DataFrame) -> str:
    run = first_row(moments.net)
    if run["contingencies"] != "preventive":
        limit = _limit(run.get("redispatch_percent"), "own ramp limit", "capacity")
        return (
            f"Generators may move by no more than {limit}."
            if limit
            else "Generators may be redispatched freely."
        )
    loses_power = _may_trip(moments) or "group" in set(secure["element_type"])
    unless = ", unless generation or load is lost with it" * loses_power
    return f"No redispatch is needed after the loss of a branch{unless}."


def _short_term(moments: Moments, _: pd.DataFrame) -> str:
    run = first_row(moments.net)
    if limit := _limit(
        run.get("short_term_rating_percent"), "own short-term rating", "normal limit"
    ):
        return (
            "Just after the loss of a branch, before anything has moved, "
            f"the others stay within {limit}."
        )
    return "The minutes before redispatch are not checked." * (run["contingencies"] != "preventive")


def _limit(percent: object, own: str, whole: str) -> str:
    """Empty if there is none."""
    if isinstance(percent, str):
        return f"their {own}, where they have one"
    return (
        ""
        if pd.isna(percent)
        else f"{percent:g}% of their {whole}, or their {own} if they have one"
    )


def _shedding(moments: Moments, _: pd.DataFrame) -> str:
    most_mw = first_row(moments.net).get("max_shedding_mw", 0.0)
    return f"Up to {most_mw:g} MW of load may be shed after an outage." * bool(most_mw)


def _islands(moments: Moments, _: pd.DataFrame) -> str:
    text = "Where an outage splits today's grid, the part cut off may lose its load and generation."
    return text * _may_trip(moments)


def _may_trip(moments: Moments) -> bool:
    return bool(first_row(moments.net).get("islanding") == "trip")


_RULES = (_short_term, _ratings, redispatch_rule, _shedding, _islands)
