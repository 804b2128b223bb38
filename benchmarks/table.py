"""The benchmark's result as Markdown."""

import os
import platform
from importlib.metadata import version
from math import isfinite

from benchmarks.bench import Row

_COLUMNS = (
    *("Work", "Status", "Time (s)", "Time / T", "Target", "Result", "Peak (MB)"),
    *("Lower bound", "Objective", "Gap", "Known bounds"),
)


def heading(unit_s: float) -> str:
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pandapower", "scipy"))
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    setting = f"T = {unit_s:.1f} s. {machine}; Python {platform.python_version()}, {packages}."
    return "\n".join([setting, "", _line(*_COLUMNS), _line(*["---"] * len(_COLUMNS))])


def line(row: Row, previous: Row | None, unit_s: float) -> str:
    """A further target for the measurement of the row above shows only the target."""
    verdict = {True: "met", False: "**missed**", None: "undecided" if row.target else ""}[row.met]
    if previous is not None and previous.job == row.job:
        return _line("", "", "", "", row.target, verdict, "", "", "", "", "")
    result = row.result
    return _line(
        row.work,
        result.status,
        _number(result.time_s, ".2f"),
        _number(result.time_s / unit_s, ".3f"),
        row.target,
        verdict,
        _number(result.peak_mb, ",.0f"),
        _money(result.lower_bound),
        _money(result.objective),
        _number(result.gap, ".1e"),
        {True: "agree", False: "**disagree**", None: ""}[row.within_known_bounds],
    )


def _money(value: float) -> str:
    return _number(value, ",.0f" if abs(value) >= 1e4 else ".3f")


def _number(value: float, form: str) -> str:
    return format(value, form) if isfinite(value) else ""


def _line(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
