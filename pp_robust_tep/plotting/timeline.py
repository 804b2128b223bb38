"""When each project is built."""

from typing import TYPE_CHECKING, Any

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.net.results.money import year_spans
from pp_robust_tep.net.results.names import clipped
from pp_robust_tep.net.results.snapshots import snapshots_of_run
from pp_robust_tep.net.results.stored import element_keys, result_table
from pp_robust_tep.net.results.wording import Labels
from pp_robust_tep.plotting import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_timeline(net: pandapowerNet, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a bar for each project, from the year in which it is built, with the circuits added.

    Args:
        net: A net with periods that `run` has solved.
        ax: The axes to draw on; by default a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the net has no periods, no results, or results for other periods.
    """
    if snapshots_of_run(net)[0].year is None:
        message = "a timeline needs periods; add them with create_period"
        raise InputError([InputProblem("period", "", (), message)])
    steps = result_table(net, "res_build", ["element_type", "element", "year", "circuits"])
    steps, spans = steps.sort_values("year", kind="stable"), year_spans(net)
    keys, end = element_keys(steps), max(span.stop for span in spans.values())
    rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
    ax = style.axes(ax, (8, max(2.4, 1 + 0.28 * len(rows))))
    look: dict[str, Any] = {"color": "white", "va": "center", "size": "small", "weight": "bold"}
    for key, year, circuits in zip(keys, steps["year"].astype(int), steps["circuits"], strict=True):
        ax.barh(rows[key], end - year, 0.7, left=year, color=style.BLUE, edgecolor="white")
        ax.annotate(f"+{circuits:g}", (year, rows[key]), (4, 0), textcoords="offset points", **look)
    if not rows:
        ax.text(0.5, 0.5, "nothing to build", ha="center", transform=ax.transAxes)
    labels = Labels(net)
    texts = [clipped(labels.of(*key), 44) for key in rows]
    ax.set_yticks(range(len(rows)), texts, fontsize="small", **style.LITERAL)
    ax.set_xticks([*spans, end], list(map(str, [*spans, end])))
    ax.set(xlim=(min(spans), end), ylim=(max(len(rows), 1) - 0.4, -0.6), xlabel="start of year")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="x", alpha=0.25)
    ax.set_axisbelow(True)
    return ax
