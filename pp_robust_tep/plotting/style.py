"""The look that the plots and the report share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, PALE_BLUE, ORANGE, PURPLE = "#1565c0", "#8ec2f5", "#d9730d", "#7b3fa0"
INK, GREY, TEAL = "#22272e", "#8b949e", "#4d9c94"
LOADING_COLOURS = ((0.0, "#b4bcc4"), (0.5, "#a9a591"), (0.75, "#f0a030"), (1.0, "#b3141c"))
"""From no load to 100%. Light loading recedes, so that bottlenecks stand out on a large grid."""
SLOPE_COLOURS = ((0.0, ORANGE), (0.5, "#ffffff"), (1.0, BLUE))
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For users' text, in which `$` is a dollar."""


def axes(ax: "Axes | None", size_inch: tuple[float, float] = (6.4, 3.8)) -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size_inch, layout="constrained")[1]


def colour_map(stops: tuple[tuple[float, str], ...]) -> Any:
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list("tep", list(stops))
