"""The map of a plan."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.adapters.reading import read_net
from pp_robust_tep.net.adapters.snapshots import Snapshot, net_in, read_snapshots
from pp_robust_tep.net.results.names import Names, clipped
from pp_robust_tep.net.results.snapshots import naming, snapshots_of_run, solved_in
from pp_robust_tep.net.results.stored import first_row, has_rule
from pp_robust_tep.net.results.stored_plan import StoredPlan, stored_plan
from pp_robust_tep.net.tables.geo import line_string
from pp_robust_tep.net.tables.schema import require_readable
from pp_robust_tep.plotting import style
from pp_robust_tep.plotting.moments import shown_snapshot
from pp_robust_tep.plotting.scene import SMALL_GRID, Route, Scene, read_scenes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FITS_IN_A_DOT = 3
_STROKES: dict[str, tuple[str, str, float, Any]] = {  # legend, colour, width, dashes
    "rejected": ("not built", style.GREY, 0.9, (0, (4, 3))),
    "candidate": ("candidate", style.BLUE, 1.2, (0, (4, 3))),
    "later": ("built later", style.BLUE, 1.2, (0, (4, 3))),
    "link": ("coupler or DC line", style.TEAL, 1.5, "solid"),
    "existing": ("existing", style.GREY, 2.6, "solid"),
    "opened": ("opened", style.PURPLE, 2.6, (0, (1, 1))),
    "replaced": ("replaced", style.INK, 1.5, (0, (1, 2))),
    "built": ("built", style.PALE_BLUE, 10.0, "solid"),
}


def plot_grid(
    net: pandapowerNet,
    *,
    ax: "Axes | None" = None,
    labels: bool | None = None,
    year: int | None = None,
    operating_state: str | None = None,
) -> "Axes":
    """Draw the grid with its built, rejected and opened branches, coloured by worst loading.

    The loading is that of the intact grid. A cross marks a branch whose loss was set aside.
    Buses stand at `net.bus.geo`, or are laid out automatically if most have no coordinates.
    Lines follow their own `geo`. They are pandapower's collections, and more can be added.

    Args:
        net: A solved net; or one without results, to see its candidates.
        ax: The axes to draw on; by default a new figure.
        labels: Whether to name the buses; by default on grids of up to 40.
        year: Any year of the period to show; by default the last period.
        operating_state: By default the one with most load.

    Returns:
        The axes.

    Raises:
        InputError: If the net is invalid, or its results no longer fit it.
    """
    require_readable(net)
    is_solved = bool(len(net.get("res_tep", ())))
    snapshots = snapshots_of_run(net) if is_solved else read_snapshots(net, warns=False)
    shown = shown_snapshot(net, snapshots, year, operating_state)
    # The other periods keep the layout still, and show what is built later.
    periods = [own for own in snapshots if own.operating_state == shown.operating_state]
    views = [_view(net, own, is_solved) for own in periods]
    scene, net = read_scenes(views)[shown.period], views[shown.period][0]
    small = len(scene.buses) <= SMALL_GRID
    ax = style.axes(ax, (6.4, 4.8) if len(scene.buses) <= 10 else (8, 6) if small else (11, 8))
    handles = _draw_routes(ax, net, scene)
    if shown.label:
        ax.set_title(shown.label, **style.LITERAL)
    if is_solved:
        where = "worst loading" if has_rule(net) else "loading in the critical scenarios"
        when = "" if first_row(net)["contingencies"] == "none" else ", intact grid"
        _draw_loading(ax, net, scene, f"{where}{when} (%)")
        handles += _draw_set_aside(ax, scene)
    names = Names(net)
    texts = [names.name("bus", bus) or str(bus) for bus in scene.buses.tolist()]
    handles += _draw_buses(ax, scene, texts if labels or (labels is None and small) else [])
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=len(handles) if len(handles) <= 5 else 4,
        frameon=False,
        columnspacing=1.0,
        fontsize="small",
    )
    ax.margins(0.08)
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return ax


def _view(
    net: pandapowerNet, snapshot: Snapshot, is_solved: bool
) -> tuple[pandapowerNet, Grid, StoredPlan | None]:
    with naming(snapshot):
        plain = solved_in(net, snapshot) if is_solved else net_in(net, snapshot)
        plan = stored_plan(plain) if is_solved else None
        return plain, read_net(plain).grid if plan is None else plan.grid, plan


def _draw_routes(ax: "Axes", net: pandapowerNet, scene: Scene) -> list[Any]:
    from matplotlib.lines import Line2D

    handles: list[Any] = []
    for state, (label, colour, width, dashes) in _STROKES.items():
        routes = [route for route in scene.routes if route.state == state]
        if not routes:
            continue
        decided = state in ("built", "opened")
        scale = max(scene.fineness, 0.6) if decided else scene.fineness
        look: dict[str, Any] = {"color": colour, "linestyle": dashes}
        zorder = 1.5 if state == "built" else 1
        _draw_lines(
            ax, net, scene, routes, linewidth=width * scale, gid=state, zorder=zorder, **look
        )
        handles.append(Line2D([], [], label=label, linewidth=min(width, 7), **look))
        middles = np.array([scene.middle(route) for route in routes])
        if decided and len(scene.buses) > SMALL_GRID:  # a short branch would get lost
            ring = style.BLUE if state == "built" else colour
            ax.scatter(middles.real, middles.imag, 170, "none", edgecolors=ring, lw=1.5, zorder=5)
            handles[-1].set(marker="o", markersize=11, markerfacecolor="none", markeredgecolor=ring)
        elif state == "built":
            for route, point in zip(routes, middles, strict=True):
                box = {"boxstyle": "round,pad=0.25", "color": style.BLUE}
                _write(ax, point, f"+{route.circuits}", color="white", bbox=box, weight="bold")
    return handles[::-1]


def _draw_loading(ax: "Axes", net: pandapowerNet, scene: Scene, label: str) -> None:
    routes = [route for route in scene.routes if np.isfinite(route.loading_percent)]
    if not routes:
        return
    percent = np.array([route.loading_percent for route in routes])
    lines = _draw_lines(
        ax,
        net,
        scene,
        routes,
        z=percent,
        cmap=style.colour_map(style.LOADING_COLOURS),
        clim=(0, 100),
        linewidth=2.6 * (scene.fineness + (1 - scene.fineness) * (percent / 100).clip(0, 1) ** 4),
        gid="loading",
        zorder=2,
    )
    extend = "max" if percent.max() > 100.01 else "neither"
    ax.figure.colorbar(lines, ax=ax, label=label, shrink=0.7, extend=extend)


def _draw_set_aside(ax: "Axes", scene: Scene) -> list[Any]:
    points = np.array([scene.middle(route) for route in scene.routes if route.is_set_aside])
    if not len(points):
        return []
    look: dict[str, Any] = {"marker": "X", "edgecolors": "white", "zorder": 6, "gid": "set_aside"}
    return [ax.scatter(points.real, points.imag, 110, style.PURPLE, label="loss set aside", **look)]


def _draw_buses(ax: "Axes", scene: Scene, texts: list[str]) -> list[Any]:
    from matplotlib.lines import Line2D

    points = scene.points[: len(scene.buses)]
    inside = 0 < len(texts) <= SMALL_GRID and max(map(len, texts)) <= _FITS_IN_A_DOT
    area = 330 * scene.fineness if inside else 40 * scene.fineness**2.4
    handles = []
    for own, marker, label in (
        (~scene.generates, "o", "bus"),
        (scene.generates, "s", "generation"),
    ):
        if own.any():
            look: dict[str, Any] = {"marker": marker, "color": "white" if inside else style.INK}
            x, y, width = points[own].real, points[own].imag, 1.2 if inside else 0
            size = area if inside or marker == "o" else 1.5 * area
            ax.scatter(x, y, size, edgecolors=style.INK, lw=width, zorder=3, gid=label, **look)
            handles.append(Line2D([], [], ls="", markeredgecolor=style.INK, label=label, **look))
    for point, text in zip(points, texts, strict=False):
        if inside:
            _write(ax, point, text, color=style.INK)
        else:
            box = {"boxstyle": "square,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
            _write(ax, point, clipped(text, 24), rise_points=10, color=style.INK, bbox=box)
    return handles


def _write(ax: "Axes", point: complex, text: str, rise_points: float = 0, **look: Any) -> None:
    ax.annotate(
        text,
        (point.real, point.imag),
        (0, rise_points),
        textcoords="offset points",
        ha="center",
        va="center_baseline",
        fontsize="small",
        zorder=4,
        **style.LITERAL | look,
    )


def _draw_lines(
    ax: "Axes", net: pandapowerNet, scene: Scene, routes: list[Route], **look: Any
) -> Any:
    """Routes of any table, as one of pandapower's line collections."""
    from pandapower.plotting import add_collections_to_axes, create_line_collection

    paths = map(scene.path, routes)
    geo = pd.Series([line_string(zip(path.real, path.imag, strict=True)) for path in paths])
    lines = create_line_collection(
        net,
        geo.index,
        line_geodata=geo,
        infofunc=lambda place: (routes[place].element_type, routes[place].element),
        picker=True,
        **look,
    )
    # Its colour bar would go through pyplot, and open a figure beside one made without it.
    add_collections_to_axes(ax, [lines], plot_colorbars=False, copy_collections=False)
    return lines
