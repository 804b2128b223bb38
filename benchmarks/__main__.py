"""Runs the benchmark, one measurement at a time, and prints a Markdown table.

Times are given in T, the time of textbook column-and-constraint generation on the 39-bus study.
The exit code is 1 if a measurement failed or contradicts a known bound; a missed target is not
a failure.
"""

import argparse
import logging
import sys
from itertools import chain
from math import inf
from pathlib import Path

from benchmarks import table, targets
from benchmarks.bench import Bench
from benchmarks.jobs import FAILED
from benchmarks.studies import read_classic


def main() -> int:
    arguments = _arguments()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    bench = Bench(
        methods=tuple(arguments.methods),
        peers=not arguments.skip_peers,
        given_unit_s=arguments.unit,
        patience=arguments.patience,
        rsome_cap=arguments.rsome_cap,
    )
    names = arguments.rows or ([] if arguments.classic else targets.GROUPS)
    groups = [targets.GROUPS[name](bench) for name in names]
    groups += [targets.classic(bench, one, arguments.classic_limit) for one in arguments.classic]

    print(table.heading(bench.unit_s), flush=True)
    previous, is_sound = None, True
    for row in chain(*groups):
        print(table.line(row, previous, bench.unit_s), flush=True)
        is_sound &= row.result.status != FAILED and row.within_known_bounds is not False
        previous = row
    return 0 if is_sound else 1


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add, methods = parser.add_argument, Bench.methods
    add("--rows", nargs="+", choices=targets.GROUPS, help="groups of rows (default: all)")
    add("--methods", nargs="+", choices=methods, default=methods, help="(default: both)")
    add("--skip-peers", action="store_true", help="run no peer, but for the one that measures T")
    add("--unit", type=_positive, metavar="SECONDS", help="take this as T, without measuring it")
    for flag, default, meaning in (
        ("--patience", Bench.patience, "a run's time limit, in multiples of its target time"),
        ("--rsome-cap", Bench.rsome_cap, "RSOME's time cap, in T"),
        ("--classic-limit", 10.0, "the time limit for --classic, in T"),
    ):
        text = f"{meaning} (default: {default:g})"
        add(flag, type=_positive, default=default, metavar="FACTOR", help=text)
    text = "a folder with bus.csv and corridor.csv; without --rows, nothing else is run"
    add("--classic", type=_classic_folder, action="append", default=[], metavar="DIR", help=text)
    return parser.parse_args()


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number above 0; got {text!r}")


def _classic_folder(text: str) -> Path:
    """Reads the files now, so that a mistake does not surface after the other rows."""
    try:
        read_classic(Path(text))
    except KeyError as error:
        raise argparse.ArgumentTypeError(f"bus {error.args[0]:g} is not in bus.csv") from error
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    return Path(text)


if __name__ == "__main__":
    sys.exit(main())
