"""The dispatch rule as a heat map."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputError, InputProblem, option_error
from pp_robust_tep.net.results.names import clipped
from pp_robust_tep.net.results.snapshots import naming, snapshots_of_run, solved_in
from pp_robust_tep.net.results.stored import (
    dispatch_results,
    element_keys,
    has_rule,
    is_shifter,
    rule_slopes,
    uncertain_results,
)
from pp_robust_tep.net.results.stored_plan import stored_plan
from pp_robust_tep.net.results.wording import Labels
from pp_robust_tep.plotting import style
from pp_robust_tep.plotting.moments import shown_snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ANNOTATED = 12


@dataclass(frozen=True, eq=False)
class RuleExcerpt:
    """Slopes of the elements that move most, against the largest uncertain elements."""

    mw_per_mw: Floats
    elements: list[str]
    sources: list[str]
    note: str
    """What is left out; empty if nothing is."""


def rule_excerpt(net: pandapowerNet, max_elements: int, max_sources: int) -> RuleExcerpt:
    units, sources, slopes = dispatch_results(net), uncertain_results(net), rule_slopes(net)
    moving = np.flatnonzero(slopes.any(axis=1) & ~is_shifter(units).to_numpy())
    swing_mw = (
        (units["max_p_mw"] - units["min_p_mw"]).to_numpy(float) if len(units) else np.zeros(0)
    )
    rows = moving[_largest(swing_mw[moving], max_elements)]
    columns = _largest(np.abs(sources["reference_p_mw"].to_numpy(float)), max_sources)
    cuts = [
        f"the {len(rows)} of {len(moving):,} elements that move most" * (len(rows) < len(moving)),
        f"the {len(columns)} largest of {len(sources):,} uncertain elements"
        * (len(columns) < len(sources)),
    ]
    labels = Labels(net)
    return RuleExcerpt(
        slopes[np.ix_(rows, columns)],
        [labels.of(*key) for key in element_keys(units.iloc[rows])],
        [labels.of(*key) for key in element_keys(sources.iloc[columns])],
        ", and ".join(filter(None, cuts)),
    )


def plot_rule(
    net: pandapowerNet,
    *,
    ax: "Axes | None" = None,
    max_elements: int = 25,
    max_sources: int = 40,
    year: int | None = None,
    operating_state: str | None = None,
) -> "Axes":
    """Draw how many MW each dispatched element adds per MW more of each uncertain element.

    Elements that never move are left out.

    Args:
        net: A net that `run` has solved.
        ax: The axes to draw on; by default a new figure.
        max_elements: The most rows. Those with the widest range of output are kept.
        max_sources: The most columns. Those with the largest reference power are kept.
        year: Any year of the period to show; by default the last period.
        operating_state: By default the one with most load.

    Returns:
        The axes.

    Raises:
        InputError: If the net has no results, stale ones, or no rule with a slope.
    """
    for name, count in (("max_elements", max_elements), ("max_sources", max_sources)):
        if not isinstance(count, Integral) or count < 1:
            raise option_error(name, f"must be a whole number from 1; got {count!r}")
    shown = shown_snapshot(net, snapshots_of_run(net), year, operating_state)
    with naming(shown):
        stored_plan(net := solved_in(net, shown))
    excerpt = rule_excerpt(net, max_elements, max_sources)
    slopes = excerpt.mw_per_mw
    if not slopes.size:
        why = "nothing varies in this run" if has_rule(net) else "the run found no affine rule"
        raise InputError([InputProblem("res_dispatch_rule", "", (), f"is empty: {why}")])
    height, width = slopes.shape
    ax = style.axes(ax, (max(6.4, 3 + 0.2 * width), max(3.2, 2 + 0.2 * height)))
    reach = max(float(np.abs(slopes).max()), 1e-9)
    colours = style.colour_map(style.SLOPE_COLOURS)
    image = ax.imshow(slopes, colours, vmin=-reach, vmax=reach, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="MW per MW")
    across, down = ([clipped(t, 36) for t in ts] for ts in (excerpt.sources, excerpt.elements))
    upright = width * max(map(len, across)) > 45
    look: dict[str, Any] = style.LITERAL | {"fontsize": "small"}
    ax.set_xticks(range(width), across, rotation=90 * upright, **look)
    ax.set_yticks(range(height), down, **look)
    ax.set(xlabel="one more MW of", ylabel="is followed by")
    if title := "\n".join(filter(None, (shown.label, excerpt.note.capitalize()))):
        ax.set_title(title, **look)
    if max(slopes.shape) <= _MOST_ANNOTATED:
        for row, column in np.argwhere(np.abs(slopes) >= 0.005):
            slope = slopes[row, column]
            colour = "white" if abs(slope) > 0.6 * reach else style.INK
            ax.text(column, row, f"{slope:.2f}", color=colour, ha="center", va="center", **look)
    return ax


def _largest(values: Floats, count: int) -> Ints:
    """Their positions, in order."""
    return np.sort(np.argsort(-values, kind="stable")[:count])
