"""Fills the marked places of docs/performance.md from the file of full rows."""

import re
from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, nan
from pathlib import Path

from benchmarks import table
from benchmarks.bench import Row
from benchmarks.jobs import CAPPED, Result
from benchmarks.real.cases import Case
from benchmarks.real.targets import intact_status, kept_limit, near_greedy_s
from benchmarks.records import Record
from benchmarks.table import money, number

DEFAULT_PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_PLOT = "images/gap-against-time.png"
_PLACE = re.compile(r"(<!-- benchmark: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_NOTHING = "Not measured."

Columns = dict[str, Callable[[Row], str]]


def write(records: list[Record], path: Path) -> None:
    """Replaces what stands between `<!-- benchmark: NAME -->` and `<!-- end -->`."""
    text, blocks = path.read_text(encoding="utf-8"), _Blocks(records, path.parent)
    names = [name for _, name, _ in _PLACE.findall(text)]
    if not names or len(names) != text.count("<!-- benchmark:"):
        raise ValueError(f"{path} needs pairs of <!-- benchmark: NAME --> and <!-- end -->")
    if unknown := [name for name in names if name[0] == "_" or not hasattr(blocks, name)]:
        raise ValueError(f"{path} asks for {', '.join(unknown)}, which the benchmark does not have")
    filled = _PLACE.sub(lambda m: f"{m[1]}\n{getattr(blocks, m[2])()}\n\n{m[3]}", text)
    path.write_text(filled, encoding="utf-8")


class _Blocks:
    """Each public method gives the text for the place of its name."""

    def __init__(self, records: list[Record], folder: Path) -> None:
        self._records, self._folder = records, folder

    def machine(self) -> str:
        machines: dict[str, dict[str, set[str]]] = {}
        for invocation in (record.invocation for record in self._records):
            for name, version in invocation.versions.items():
                machines.setdefault(invocation.machine, {}).setdefault(name, set()).add(version)
        sentences = [
            f"{machine}; {', '.join(f'{n} ' + ' or '.join(sorted(v)) for n, v in own.items())}."
            for machine, own in machines.items()
        ]
        return " ".join(sentences) or _NOTHING

    def check(self) -> str:
        rows = self._measurements("check")
        peers = {_case(row): row for row in rows if row.job.task == "lightsim2grid"}
        counts = {f"`{name}`": _figure(name) for name in ("secure", "fails", "undecided")}
        beside = {
            "lightsim2grid (s)": lambda r: _time(peers[_case(r)]) if _case(r) in peers else ""
        }
        ours = [row for row in rows if row.job.task == "check_security"]
        return self._table(ours, _UNIT | counts | _TIME | beside)

    def secure(self) -> str:
        early = {"Within 2% of greedy (s)": lambda row: _seconds(near_greedy_s(row))}
        columns = _UNIT | _FIRST | early | _TIME | _INVESTMENT | _GAP | _PEAK
        return self._table(self._measurements("secure"), columns)

    def variants(self) -> str:
        titles = {
            "trip": "Radial outages trip, in 2 P",
            "secure_year": "N-1 and fuel, in 2 P",
            "economic_early": "Intact and fuel, in P",
        }
        texts: dict[Case, dict[str, str]] = {}
        for group in titles:
            for row in self._measurements(group):
                texts.setdefault(_case(row), {})[group] = _variant(row)
        lines = [
            table.cells(str(case), *(texts[case].get(group, "") for group in titles))
            for case in sorted(texts, key=lambda case: case.n_buses)
        ]
        return (
            "\n".join([table.heading(["Study", *titles.values()]), *lines]) if lines else _NOTHING
        )

    def economic(self) -> str:
        columns = _UNIT | _FIRST | _TIME | _INVESTMENT | _GAP | _GRID_GAP | _PEAK
        return self._table(self._measurements("economic", "largest"), columns)

    def schedules(self) -> str:
        columns = _UNIT | _FIRST | _TIME | _INVESTMENT | _GAP | _PEAK
        return self._table(self._measurements("schedules"), columns)

    def plot(self) -> str:
        from benchmarks.plot import draw

        titles = {"secure": "N-1, least investment", "economic": "Intact, with a year of fuel"}
        panels = {
            title: rows
            for group, title in titles.items()
            if (rows := [row for row in self._measurements(group) if row.result.progress])
        }
        if not panels:
            return _NOTHING
        draw(panels, self._folder / _PLOT)
        return f"![The grid gap of each real study against time]({_PLOT})"

    def overshoot(self) -> str:
        rows = self._measurements(*dict.fromkeys(record.group for record in self._records))
        if not (stopped := list(filter(None, map(kept_limit, rows)))):
            return _NOTHING
        worst = max(stopped, key=lambda row: row.result.time_s - row.job.time_limit_s)
        return (
            f"Of {len(stopped)} runs that passed their time limit, "
            f"{sum(row.met for row in stopped)} returned within 10% or two seconds of it. "
            f"The latest came {worst.reached}, on {worst.work}."
        )

    def pypsa(self) -> str:
        def at_peak(row: Row) -> str:
            cost = row.result.figures.get("cost_at_peak", nan)
            return "not served" if cost == inf else money(cost) * bool(row.job.operating_hours)

        def failing(row: Row) -> str:
            undecided = row.result.figures.get("undecided")
            return _figure("fails")(row) + (f", and {undecided:,} undecided" if undecided else "")

        columns = _TIME | _INVESTMENT | {"Yearly cost at the peak": at_peak}
        columns["Intact"] = lambda row: intact_status(row) if "fails" in row.result.figures else ""
        return self._table(self._measurements("pypsa"), columns | {"Failing outages": failing})

    def pypsa_wins(self) -> str:
        rows = self._measurements("pypsa")
        ours = {row.work: row for row in rows if row.job.task == "plan"}
        pairs = [
            (own, row.result)
            for row in rows
            if (own := ours.get(row.work.removesuffix(", PyPSA"))) and row.job.task == "pypsa"
        ]
        lines = []
        for claim, measure in _MERITS.items():
            wins = [
                own.work
                for own, peer in pairs
                if isfinite(peer.investment)
                and (not isfinite(own.result.investment) or measure(peer) < measure(own.result))
            ]
            lines.append(f"- PyPSA {claim}: {'; '.join(wins) or 'on no study'}.")
        return "\n".join(lines) if pairs else _NOTHING

    def textbook(self) -> str:
        rows = [row for row in self._measurements("small", "deterministic") if _is_default(row)]
        return self._table(rows, _TIME | {"Objective": _objective}, with_targets=False)

    def interior(self) -> str:
        columns = _TIME | {"Worst cost per hour": _objective} | _PEAK
        return self._table(self._measurements("interior"), columns)

    def buses(self) -> str:
        rows = filter(_is_default, self._measurements("medium", "hard", "large"))
        return self._table(list(rows), _UNIT_T | _FIRST | _TIME | _GAP | _GRID_GAP | _PEAK)

    def candidates(self) -> str:
        columns = {"Candidates": _figure("candidates")} | _FIRST | _TIME | _GRID_GAP | _PEAK
        return self._table(self._measurements("candidates"), columns)

    def samples(self) -> str:
        return self._table(self._measurements("cvar"), _UNIT_T | _TIME | _GAP | _PEAK)

    def year(self) -> str:
        columns = _UNIT_T | _FIRST | _TIME | {"Objective": _objective} | _GRID_GAP | _PEAK
        return self._table(self._measurements("year"), columns)

    def stubborn(self) -> str:
        rows = [
            *filter(_is_default, self._measurements("stubborn")),
            *self._measurements("classic"),
        ]
        bounds = {"Lower bound": lambda row: money(row.result.lower_bound), "Objective": _objective}
        columns = _UNIT_T | _TIME | bounds | _GAP | _GRID_GAP
        return self._table(rows, columns)

    def _measurements(self, *groups: str) -> list[Row]:
        """A row for each, whose `target` holds the verdicts on all its targets but the limit."""
        verdicts: dict[tuple[str, str], list[Row]] = {}
        for record in (record for record in self._records if record.group in groups):
            verdicts.setdefault((record.group, record.row.work), []).append(record.row)
        merged = []
        for (group, _), rows in verdicts.items():
            own = [r for r in rows if r.target and r.target != getattr(kept_limit(r), "target", "")]
            text = "; ".join(f"{row.target}: {table.verdict(row)}" for row in own)
            row = replace(rows[-1], target=text, reached=rows[0].reached)
            merged.append((_kind(group, groups), _n_buses(row), row))
        return [row for *_, row in sorted(merged, key=lambda entry: entry[:2])]

    @staticmethod
    def _table(rows: list[Row], columns: Columns, with_targets: bool = True) -> str:
        if not rows:
            return _NOTHING
        columns = {"Study": lambda row: row.work} | columns
        if with_targets and any(row.target for row in rows):
            columns["Targets"] = lambda row: row.target
        lines = (table.cells(*(cell(row) for cell in columns.values())) for row in rows)
        return "\n".join([table.heading(columns), *lines])


def _kind(group: str, groups: tuple[str, ...]) -> int:
    """Groups that differ only in the size of their studies are sorted as one."""
    return 0 if group in ("medium", "hard", "large") else groups.index(group)


def _n_buses(row: Row) -> int:
    digits = re.search(r"\d+", row.work.replace(",", ""))
    return int(digits[0]) if digits else 0


def _case(row: Row) -> Case:
    return Case(row.job.study, row.job.growth or 1.0)


def _variant(row: Row) -> str:
    gap = f"; grid gap {_percent(row.result.grid_gap)}" * isfinite(row.result.grid_gap)
    return f"{row.target.rpartition(': ')[2]}: {row.reached}{gap}; {_time(row, ' s')}"


def _is_default(row: Row) -> bool:
    return row.job.method == "affine"


def _seconds(time_s: float) -> str:
    return number(time_s, ".2f" if time_s < 1 else ".1f" if time_s < 100 else ".0f")


def _time(row: Row, unit: str = "") -> str:
    result, text = row.result, _seconds(row.result.time_s) + unit
    if result.status == CAPPED:
        return f"over {text}"
    if result.status in ("optimal", "done"):
        return text
    status = "stopped" if result.status == "time_limit" else result.status
    return f"{text}, {status}" if isfinite(result.time_s) else status


def _percent(share: float) -> str:
    return number(share, ".2%" if share < 0.01 else ".1%")


def _objective(row: Row) -> str:
    return money(row.result.objective)


def _figure(name: str) -> Callable[[Row], str]:
    return lambda row: number(row.result.figures.get(name, nan), ",.0f")


_MERITS: dict[str, Callable[[Result], float]] = {
    "ends sooner": lambda result: result.time_s,
    # Each cost is solved to 1e-6, so the same plan may differ from itself by a little.
    "is cheaper at the peak": lambda result: float(f"{result.figures['cost_at_peak']:.6g}"),
    "leaves fewer outages failing or undecided": lambda result: -result.figures["secure"],
}
_UNIT: Columns = {"P (s)": lambda row: _seconds(row.unit_s)}
_UNIT_T: Columns = {"T (s)": lambda row: _seconds(row.unit_s)}
_TIME: Columns = {"Time (s)": _time}
_FIRST: Columns = {"First plan (s)": lambda row: _seconds(row.result.first_plan_s)}
_INVESTMENT: Columns = {"Investment": lambda row: number(row.result.investment, ",.0f")}
_GAP: Columns = {"Gap": lambda row: _percent(row.result.gap)}
_GRID_GAP: Columns = {"Grid gap": lambda row: _percent(row.result.grid_gap)}
_PEAK: Columns = {"Peak (MB)": lambda row: number(row.result.peak_mb, ",.0f")}
