"""Rows as Markdown, in full."""

from collections.abc import Iterable
from math import isfinite

from benchmarks.bench import Row

_COLUMNS = (
    *("Work", "Status", "Time (s)", "In units", "Target", "Reached", "Result", "Peak (MB)"),
    *("Investment", "Lower bound", "Objective", "Gap", "Grid gap", "Known bounds"),
)


def heading(columns: Iterable[str] = _COLUMNS) -> str:
    names = list(columns)
    return "\n".join([cells(*names), cells(*["---"] * len(names))])


def line(row: Row, previous: Row | None = None) -> str:
    """A further target for the measurement of the row above shows only the target."""
    judged = row.target, row.reached, verdict(row)
    if previous is not None and previous.job == row.job:
        return cells(*[""] * 4, *judged, *[""] * 7)
    result = row.result
    return cells(
        row.work,
        result.status,
        number(result.time_s, ".2f"),
        in_units(row),
        *judged,
        number(result.peak_mb, ",.0f"),
        *map(money, (result.investment, result.lower_bound, result.objective)),
        number(result.gap, ".1e"),
        number(result.grid_gap, ".1%"),
        {True: "agree", False: "**disagree**", None: ""}[row.within_known_bounds],
    )


def verdict(row: Row) -> str:
    return {True: "met", False: "**missed**", None: "undecided" if row.target else ""}[row.met]


def in_units(row: Row) -> str:
    share = row.result.time_s / row.unit_s
    return f"{share:.3f} {row.unit} of {row.unit_s:.1f} s" if isfinite(share) else ""


def money(value: float) -> str:
    return number(value, ",.0f" if abs(value) >= 1e4 else ".3f")


def number(value: float, form: str) -> str:
    return format(value, form) if isfinite(value) else ""


def cells(*texts: str) -> str:
    return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |"
