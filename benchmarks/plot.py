"""The plot of gap against time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter, PercentFormatter

from benchmarks.bench import Row


def gap_history(row: Row) -> tuple[np.ndarray, np.ndarray]:
    """Seconds and grid gaps, from the first plan on. Without fuel, that is the plain gap."""
    result = row.result
    history = np.array([*result.progress, [result.time_s, result.lower_bound, result.objective]])
    time_s, lower, upper = history[np.isfinite(history[:, 2])].T
    floor = result.figures["copper_plate"]
    room = upper - floor
    open_cost = upper - np.fmax(lower, floor)
    return time_s, np.divide(open_cost, room, out=np.zeros(len(room)), where=room > 0)


def draw(panels: dict[str, list[Row]], path: Path) -> None:
    """A panel for each title, and a line for each row."""
    figure = Figure(figsize=(4.6 * len(panels), 3.6), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    works = list(dict.fromkeys(row.work for rows in panels.values() for row in rows))
    lines = {}
    for axes, (title, rows) in zip(all_axes, panels.items(), strict=True):
        for row in rows:
            style = {"color": f"C{works.index(row.work)}", "marker": "o", "markevery": [0, -1]}
            (lines[row.work],) = axes.step(*gap_history(row), where="post", ms=4, **style)
        axes.set(title=title, xlabel="Time (s)", xscale="log", ylim=(-0.03, 1.03))
        ends = np.log10(axes.get_xlim())
        axes.set_xlim(10 ** np.floor(ends[0]), 10 ** np.ceil(ends[1]))
        axes.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.3)
    all_axes[0].set_ylabel("Grid gap")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=3, frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
