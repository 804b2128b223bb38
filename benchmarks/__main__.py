"""Runs the benchmark, one measurement at a time. Prints its rows, and adds them to a file.

Real studies are judged in P: the time of a loop of rundcpp over their outages, scaled up from a
random sample of 1.5 s, and for RTS-GMLC's states one loop each. Simplified ones are judged in T,
the time of textbook column-and-constraint generation on 39 buses. Each is measured once per call.
A target is undecided if a limit shorter than its time stopped the run, or a check did not finish.
The exit code is 1 if a measurement failed or contradicts a known bound; a missed target is not
a failure.
"""

import argparse
import logging
import sys
from collections.abc import Iterator
from dataclasses import replace
from math import inf
from pathlib import Path

from benchmarks import page, records, table, targets
from benchmarks.bench import Bench, Row
from benchmarks.jobs import FAILED
from benchmarks.real import rts, year
from benchmarks.real import targets as real_targets
from benchmarks.real.cases import Case, parse_case
from benchmarks.studies import read_classic
from pp_robust_tep.search.plans.heuristics import HEURISTICS

_IN_P = real_targets.GROUPS | real_targets.RTS_GROUPS
_IN_T = targets.GROUPS | {"year": year.rows}
_NEED_RTS = *real_targets.RTS_GROUPS, "year"
_GROUPS = *_IN_P, "interior", *_IN_T


def main() -> int:
    parser = _parser()
    arguments = parser.parse_args()
    if not arguments.rts and (needy := [own for own in arguments.rows if own in _NEED_RTS]):
        parser.error(f"give --rts DIR for {', '.join(needy)}")
    try:
        if arguments.write_page:
            page.write(records.latest(arguments.results), arguments.write_page)
            return 0
        arguments.results.touch()
    except (OSError, ValueError) as error:
        parser.error(str(error))
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    invocation = records.Invocation.now()
    print(invocation, "", table.heading(), sep="\n", flush=True)
    previous, is_sound = None, True
    for group, row in _rows(arguments):
        if name := arguments.without:
            row = replace(
                row, work=f"{row.work}, without {name}", job=replace(row.job, without=name)
            )
        records.append(arguments.results, records.Record(invocation, group, row))
        print(table.line(row, previous), flush=True)
        is_sound &= row.result.status != FAILED and row.within_known_bounds is not False
        previous = row
    return 0 if is_sound else 1


def _rows(arguments: argparse.Namespace) -> Iterator[tuple[str, Row]]:
    bench = Bench(
        methods=tuple(arguments.methods),
        peers=not arguments.skip_peers,
        given_unit_s=arguments.unit,
        patience=arguments.patience,
        longest_s=arguments.longest,
        most_p=arguments.most_p,
        without=arguments.without,
        rts_folder=arguments.rts,
        rsome_cap=arguments.rsome_cap,
        cases=tuple(arguments.cases),
        check_s=arguments.check_limit,
    )
    possible = [name for name in _GROUPS if arguments.rts or name not in _NEED_RTS]
    for name in arguments.rows or ([] if arguments.classic else possible):
        if name in _IN_P:
            previous = None
            for row in _IN_P[name](bench):
                yield name, row
                if row.job != previous and (verdict := real_targets.kept_limit(row)):
                    yield name, verdict
                previous = row.job
        elif name == "interior":
            yield from ((name, row) for row in targets.interior(bench))
        else:
            for row in _IN_T[name](bench):
                yield name, replace(row, unit="T", unit_s=bench.unit_s)
    for folder in arguments.classic:
        for row in targets.classic(bench, folder):
            yield "classic", replace(row, unit="T", unit_s=bench.unit_s)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, methods = parser.add_argument, Bench.methods
    text = f"groups of rows (default: all): {', '.join(_GROUPS)}"
    add("--rows", nargs="+", choices=_GROUPS, default=[], metavar="GROUP", help=text)
    text = "PGLib-OPF networks for the real studies, such as case588_sdet or case118_ieee:1.3"
    add("--cases", nargs="+", type=_case, default=[], metavar="NAME[:GROWTH]", help=text)
    text = "(default: both; real studies take only the first)"
    add("--methods", nargs="+", choices=methods, default=methods, help=text)
    add("--skip-peers", action="store_true", help="run no peer, but for those that give P and T")
    add("--unit", type=_positive, metavar="SECONDS", help="take this as T, without measuring it")
    for flag, default, unit, meaning in (
        ("--patience", Bench.patience, "FACTOR", "a run's time limit, over its target time"),
        ("--longest", Bench.longest_s, "SECONDS", "the most that any run's time limit may be"),
        ("--most-p", Bench.most_p, "FACTOR", "likewise in P, for runs whose target is in P"),
        ("--check-limit", Bench.check_s, "SECONDS", "the time for checking a plan after its run"),
        ("--rsome-cap", Bench.rsome_cap, "FACTOR", "RSOME's time cap, in T"),
    ):
        text = f"{meaning} (default: {default:g})"
        add(flag, type=_positive, default=default, metavar=unit, help=text)
    text = "a folder with bus.csv and corridor.csv; without --rows, nothing else is run"
    add("--classic", type=_classic_folder, action="append", default=[], metavar="DIR", help=text)
    text = f"a folder with RTS-GMLC's {', '.join(rts.FILES)}; for {', '.join(_NEED_RTS)}"
    add("--rts", "--profiles", type=_rts_folder, metavar="DIR", help=text)
    names = [heuristic.__name__ for heuristic in HEURISTICS]
    text = f"leave one heuristic out, and keep these rows off the page: {', '.join(names)}"
    add("--without", choices=names, metavar="HEURISTIC", help=text)
    text = f"the file that rows are added to (default: {records.DEFAULT_FILE.name})"
    add("--results", type=Path, default=records.DEFAULT_FILE, metavar="FILE", help=text)
    text = "measure nothing, and put that file's latest rows into docs/performance.md, or PAGE"
    add("--write-page", type=Path, nargs="?", const=page.DEFAULT_PAGE, metavar="PAGE", help=text)
    return parser


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0; got {text!r}")


def _case(text: str) -> Case:
    try:
        return parse_case(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _classic_folder(text: str) -> Path:
    """Reads the files now, so that a mistake does not surface after the other rows."""
    try:
        read_classic(Path(text))
    except KeyError as error:
        raise argparse.ArgumentTypeError(f"bus {error.args[0]:g} is not in bus.csv") from error
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    return Path(text)


def _rts_folder(text: str) -> Path:
    if missing := [name for name in rts.FILES if not Path(text, name).is_file()]:
        raise argparse.ArgumentTypeError(f"{text} lacks {', '.join(missing)}")
    try:
        year.read_profiles(Path(text))
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    return Path(text).resolve()


if __name__ == "__main__":
    sys.exit(main())
