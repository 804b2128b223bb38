"""Fills the marked places of docs/performance.md from the file of full rows."""

import re
from collections.abc import Callable
from math import inf, isfinite, nan
from pathlib import Path

from benchmarks import table
from benchmarks.bench import Row
from benchmarks.jobs import CAPPED
from benchmarks.real.targets import RTS_GROUPS, intact_status, over_the_set
from benchmarks.records import Record
from benchmarks.table import money, number

DEFAULT_PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_PLOT = "images/gap-against-time.png"
_PLACE = re.compile(r"(<!-- benchmark: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

Columns = dict[str, Callable[[Row], str]]


def write(records: list[Record], path: Path) -> None:
    """Replaces what stands between `<!-- benchmark: NAME -->` and `<!-- end -->`.

    A place with no rows in `records` stays as it is, so each says what it was measured with.
    """
    text = path.read_text(encoding="utf-8")
    names = [name for _, name, _ in _PLACE.findall(text)]
    if not names or len(names) != text.count("<!-- benchmark:"):
        raise ValueError(f"{path} needs pairs of <!-- benchmark: NAME --> and <!-- end -->")
    if unknown := [name for name in names if name not in _PLACES]:
        raise ValueError(f"{path} asks for {', '.join(unknown)}, which the benchmark does not have")

    def filled(place: re.Match[str]) -> str:
        groups, columns = _PLACES[place[2]]
        if not (shown := _measurements(records, groups)):
            return place[0]
        body = _table(shown, columns) if columns else _plot(shown, path.parent)
        return f"{place[1]}\n{body}\n\n{_provenance(shown)}\n\n{place[3]}"

    path.write_text(_PLACE.sub(filled, text), encoding="utf-8")


def _measurements(records: list[Record], groups: tuple[str, ...]) -> list[Record]:
    """One record for each, by size. Simplified studies show only the default method."""
    unique = {
        (own.group, own.row.work): own
        for own in records
        if own.group in groups and not own.row.job.without
        if not (own.row.job.task == "run" and own.row.work.count(", exact"))
    }
    return sorted(unique.values(), key=lambda own: (_n_buses(own.row), groups.index(own.group)))


def _table(records: list[Record], columns: Columns) -> str:
    columns = {"Study": lambda row: row.work} | columns
    lines = (table.cells(*(cell(own.row) for cell in columns.values())) for own in records)
    return "\n".join([table.heading(columns), *lines])


def _plot(records: list[Record], folder: Path) -> str:
    from benchmarks.plot import draw

    titles = {"secure": "N-1, least investment", "economic": "Intact, with a year of fuel"}
    panels = {
        title: rows
        for group, title in titles.items()
        if (rows := [own.row for own in records if own.group == group and own.row.result.progress])
    }
    if not panels:
        return "No run found a plan."
    draw(panels, folder / _PLOT)
    return f"![The grid gap of each real study against time]({_PLOT})"


def _provenance(records: list[Record]) -> str:
    def setting(record: Record) -> str:
        versions = record.invocation.versions
        release = versions.get("pp_robust_tep", "unknown")
        return f"Release {release}, HiGHS {versions['highspy']}; {record.invocation.machine}."

    return f"*{' '.join(dict.fromkeys(map(setting, records)))}*"


def _n_buses(row: Row) -> int:
    digits = re.search(r"\d+", row.work.replace(",", ""))
    return int(digits[0]) if digits else 0


def _seconds(time_s: float) -> str:
    return number(time_s, ".2f" if time_s < 1 else ".1f" if time_s < 100 else ".0f")


def _time(row: Row) -> str:
    result, text = row.result, _seconds(row.result.time_s)
    if result.status == CAPPED:
        return f"over {text}"
    if result.status in ("optimal", "done"):
        return text
    status = "stopped" if result.status == "time_limit" else result.status
    return f"{text}, {status}" if isfinite(result.time_s) else status


def _percent(share: float) -> str:
    return number(share, ".2%" if share < 0.01 else ".1%")


def _figure(name: str) -> Callable[[Row], str]:
    return lambda row: number(row.result.figures.get(name, nan), ",.0f")


def _investment(row: Row) -> str:
    text = number(row.result.investment, ",.0f")
    return text + ", a fallback" * bool(row.result.figures.get("fallback"))


def _security(row: Row) -> str:
    if row.job.task != "pypsa":
        return "proven" * isfinite(row.result.objective)
    unserved_mw = row.result.figures.get("unserved_mw", 0)
    return over_the_set(row) + f"; leaves {unserved_mw:,.0f} MW unserved" * (unserved_mw >= 1)


def _at_peak(row: Row) -> str:
    cost = row.result.figures.get("cost_at_peak", nan)
    return "not served" if cost == inf else money(cost)


def _pruned(row: Row) -> str:
    return {1: "yes", 0: "no", None: ""}[row.result.figures.get("pruned")]


def _counts(*statuses: str) -> Columns:
    return {f"`{status}`": _figure(status) for status in statuses}


_TIME: Columns = {"Time (s)": _time}
_TIMES: Columns = {"First plan (s)": lambda row: _seconds(row.result.first_plan_s)} | _TIME
_LIMIT: Columns = {"Limit (s)": lambda row: _seconds(row.job.time_limit_s)}
_INVESTMENT: Columns = {"Investment": _investment}
_OBJECTIVE: Columns = {"Objective": lambda row: money(row.result.objective)}
_GAP: Columns = {"Gap": lambda row: _percent(row.result.gap)}
_GRID_GAP: Columns = {"Grid gap": lambda row: _percent(row.result.grid_gap)}
_PEAK: Columns = {"Memory (MB)": lambda row: number(row.result.peak_mb, ",.0f")}
_AT_PEAK: Columns = {
    "Yearly cost at the peak": _at_peak,
    "Intact": lambda row: intact_status(row) if "fails" in row.result.figures else "",
}

_PLACES: dict[str, tuple[tuple[str, ...], Columns | None]] = {
    "check": (("check",), _counts("secure", "fails", "undecided") | _TIME),
    "check_limited": (
        ("check_limited",),
        _counts("secure", "fails", "conflict", "undecided") | _TIME,
    ),
    "secure": (("secure",), _TIMES | _INVESTMENT | _GAP | _PEAK),
    "limited": (("limited_redispatch",), _TIMES | _INVESTMENT | _GAP | _PEAK),
    "preventive": (
        ("preventive",),
        _LIMIT | _TIMES | _INVESTMENT | _GAP | {"Secure over the set": _security} | _PEAK,
    ),
    "rts": (
        tuple(RTS_GROUPS),
        _TIMES | {"Capital": _investment} | _GRID_GAP | {"`pruned`": _pruned} | _PEAK,
    ),
    "economic": (("economic", "largest"), _TIMES | _INVESTMENT | _GAP | _GRID_GAP | _PEAK),
    "plot": (("secure", "economic"), None),
    "schedules": (("schedules",), _TIMES | _GAP | _PEAK),
    "samples": (("cvar",), _TIME | _GAP | _PEAK),
    "year": (("year",), _TIMES | _GRID_GAP | _PEAK),
    "pypsa": (("pypsa",), _TIME | _INVESTMENT | _AT_PEAK),
    "textbook": (("small", "deterministic"), _TIME | _OBJECTIVE),
    "interior": (("interior",), _TIME | _OBJECTIVE | _PEAK),
    "stubborn": (("stubborn", "classic"), _TIME | _GAP | _GRID_GAP),
}
"""The groups of rows that each place shows, and its columns; the plot has none."""
