"""Runs the benchmark, one measurement at a time. Prints its rows, and adds them to a file.

Real studies are judged in P, the time of a loop of rundcpp over their outages. Simplified ones
are judged in T, the time of textbook column-and-constraint generation on 39 buses.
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
from benchmarks.real import targets as real_targets
from benchmarks.real import year
from benchmarks.real.cases import Case, parse_case
from benchmarks.studies import read_classic

_GROUPS = *real_targets.GROUPS, "interior", *targets.GROUPS


def main() -> int:
    parser = _parser()
    arguments = parser.parse_args()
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
        rsome_cap=arguments.rsome_cap,
        cases=tuple(arguments.cases),
        check_s=arguments.check_limit,
    )
    for name in arguments.rows or ([] if arguments.classic or arguments.profiles else _GROUPS):
        if name in real_targets.GROUPS:
            previous = None
            for row in real_targets.GROUPS[name](bench):
                yield name, row
                if row.job != previous and (verdict := real_targets.kept_limit(row)):
                    yield name, verdict
                previous = row.job
        elif name == "interior":
            yield from ((name, row) for row in targets.interior(bench))
        else:
            for row in targets.GROUPS[name](bench):
                yield name, replace(row, unit="T", unit_s=bench.unit_s)
    for folder in arguments.classic:
        for row in targets.classic(bench, folder):
            yield "classic", replace(row, unit="T", unit_s=bench.unit_s)
    for row in year.rows(bench, arguments.profiles) if arguments.profiles else ():
        yield "year", replace(row, unit="T", unit_s=bench.unit_s)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, methods = parser.add_argument, Bench.methods
    text = f"groups of rows (default: all): {', '.join(_GROUPS)}"
    add("--rows", nargs="+", choices=_GROUPS, metavar="GROUP", help=text)
    text = "PGLib-OPF networks for the real studies, such as case588_sdet or case118_ieee:1.3"
    add("--cases", nargs="+", type=_case, default=[], metavar="NAME[:GROWTH]", help=text)
    text = "(default: both; real studies take only the first)"
    add("--methods", nargs="+", choices=methods, default=methods, help=text)
    add("--skip-peers", action="store_true", help="run no peer, but for those that give P and T")
    add("--unit", type=_positive, metavar="SECONDS", help="take this as T, without measuring it")
    for flag, default, unit, meaning in (
        ("--patience", Bench.patience, "FACTOR", "a run's time limit, over its target time"),
        ("--longest", Bench.longest_s, "SECONDS", "the most that any run's time limit may be"),
        ("--check-limit", Bench.check_s, "SECONDS", "the time for checking a plan after its run"),
        ("--rsome-cap", Bench.rsome_cap, "FACTOR", "RSOME's time cap, in T"),
    ):
        text = f"{meaning} (default: {default:g})"
        add(flag, type=_positive, default=default, metavar=unit, help=text)
    text = "a folder with bus.csv and corridor.csv; without --rows, nothing else is run"
    add("--classic", type=_classic_folder, action="append", default=[], metavar="DIR", help=text)
    text = f"a folder with RTS-GMLC's {' and '.join(year.FILES)}; likewise"
    add("--profiles", type=_profile_folder, metavar="DIR", help=text)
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


def _profile_folder(text: str) -> Path:
    try:
        year.read_profiles(Path(text))
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    return Path(text)


if __name__ == "__main__":
    sys.exit(main())
