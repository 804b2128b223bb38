"""How far a plan may be from the cheapest: in money, and by both gaps."""

import math

import numpy as np
import pandas as pd

from pp_robust_tep.net.results.summary import open_gap
from pp_robust_tep.net.results.wording import amount
from pp_robust_tep.reporting.markup import Html, money, number, tag


def gap_card(run: pd.Series) -> Html:
    """For the headline, where it stands beside the investment."""
    title = tag("dt", "Open gap to the lower bound")
    if not has_bound(run):
        return tag("div", title, tag("dd", "unknown"))
    shares = f"Gap {_percent(run['gap'])}"
    if _has_grid_gap(run):
        shares += f", grid gap {_percent(run['grid_gap'])}"
    return tag("div", title, tag("dd", _open_gap(run)), tag("dd", shares, class_="note"))


def gap_sentences(run: pd.Series) -> str:
    verdict = "This plan is optimal to within" if run["status"] == "optimal" else "The gap left is"
    text = (
        f"{verdict} {_percent(run['gap'])} of the total: {_open_gap(run)} is open, beside an "
        f"investment of {money(run['investment_cost'])}."
    )
    if _has_grid_gap(run):
        text += (
            f" With all buses merged into one, operation would still cost "
            f"{money(run['copper_plate_cost'])}. Of what the total adds to that, "
            f"{_percent(run['grid_gap'])} is open: the grid gap."
        )
    return text


def has_bound(run: pd.Series) -> bool:
    return bool(np.isfinite(np.float64(run["lower_bound"])))


def _has_grid_gap(run: pd.Series) -> bool:
    """Without hours it repeats the gap. Release 0.2 stored none, and it may not be finite."""
    return bool(run["operating_hours"] and np.isfinite(np.float64(run.get("grid_gap"))))


def _open_gap(run: pd.Series) -> str:
    return amount(open_gap(run["objective"], run["lower_bound"]), towards=math.ceil)


def _percent(share: float) -> str:
    """A promise is rounded up, but for a solver's noise."""
    return f"{number(np.ceil(1e5 * np.float64(share) - 1e-3) / 1e3, 3)}%"
