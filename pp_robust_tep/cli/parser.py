"""The commands and their flags."""

import argparse
from collections.abc import Callable
from typing import Any

from pp_robust_tep import __version__
from pp_robust_tep.cli import values
from pp_robust_tep.options import COST_AT, ISLANDING, UNSURVIVABLE

_EXIT_CODES = (
    "exit codes: 0 success, 2 bad input, 3 infeasible, 4 out of time with no plan, "
    "5 solver missing or failed, 6 output not written or out of memory, "
    "7 the grid is not secure, 8 something is undecided, 130 interrupted"
)
_NET_FORMATS = (
    "pandapower .json or .xlsx, MATPOWER .m or .mat, PSS/E .raw, UCTE .uct, CGMES folder or .zip"
)
CANDIDATE_FILES = {"candidates": "line", "candidate_trafos": "trafo", "candidate_dclines": "dcline"}
FILES = (
    *(*CANDIDATE_FILES, "samples", "groups", "generators"),
    *("budget_groups", "periods", "operating_states"),
)
FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "column": {
        "metavar": "HEADER=FIELD",
        "type": values.column,
        "action": "append",
        "help": "what a column is, as in 'Span=length [mi]' or 'Cost=[kEUR]'; repeatable",
    },
    "match": {"choices": ["index", "name", "zone"], "help": "how buses and loads are meant"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, . or ,"},
    "encoding": {"metavar": "NAME", "help": "the code page of a CSV file, such as cp1250"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pp-robust-tep",
        description="Robust transmission expansion planning for pandapower.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, purpose: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=_EXIT_CODES, allow_abbrev=False
        )
        command.add_argument("-v", "--verbose", action="store_true", help="log steps on stderr")
        if name != "demo":
            command.add_argument("net", metavar="NET", help=_NET_FORMATS)
        return command

    security = add_command(
        "security", "test the grid as it stands: every demand in the set, after every outage"
    )
    _add_output(security, "the whole table and the failing demands, as CSV files and a workbook")
    _add_study(security, candidates=False)
    _add_outages(security, default="n-1")
    add = security.add_argument_group("test").add_argument
    add("--with-plan", action="store_true", help="first build the plan that NET was solved for")
    add("--method", choices=["affine", "exact"], help="exact decides more, slowly; default: affine")
    _add_patience(add, "stop, and call the rest undecided")
    _add_workers(security)
    _add_when(security, "default: every one")

    suggest = add_command("suggest", "rank the branches beside which a new circuit would help")
    _add_output(suggest, "the ranking, as suggestions.csv and suggestions.xlsx")
    _add_study(suggest, candidates=False)
    _add_outages(suggest)
    add = suggest.add_argument_group("ranking").add_argument
    add("--top", metavar="N", type=values.count, help="default: all, of which 15 are printed")
    add("--shedding-cost", metavar="COST", type=float, help="allow shedding, at this cost per MWh")

    _add_when(suggest, "default: every one")

    solve = add_command("solve", "find the cheapest plan that serves the whole uncertainty set")
    _add_output(solve, "the solved net, a workbook, CSV files and the report")
    _add_study(solve)
    _add_run_options(solve)
    _add_workers(solve)
    solve.add_argument(
        "--security-time-limit",
        dest="security_time_limit_s",
        metavar="SECONDS",
        type=values.amount,
        help="for the report's test of today's grid; 0 leaves it out (default: 30)",
    )
    solve.add_argument(
        "--appraisal-time-limit",
        dest="appraisal_time_limit_s",
        metavar="SECONDS",
        type=values.amount,
        help="for the report's reason for each project; 0 leaves them out (default: 60)",
    )

    appraise = add_command("appraise", "say why each project of a solved net is in its plan")
    _add_output(appraise, "the table, as appraisal.csv and appraisal.xlsx")
    _add_patience(appraise.add_argument, "stop, and call the rest undecided")
    _add_workers(appraise)

    sweep = add_command("sweep", "solve for several kappas or alphas: the price of robustness")
    _add_output(sweep, "the table, as sweep.csv and sweep.xlsx")
    _add_study(sweep, several=True)
    _add_run_options(sweep)

    dispatch = add_command("dispatch", "operate a solved net's plan, intact or after an outage")
    _add_output(dispatch, "the dispatch, and the expanded net at those set points")
    dispatch.add_argument(
        "--outage", metavar="TABLE:INDEX", type=values.outage, help="such as line:7, or group:NAME"
    )
    dispatch.add_argument(
        "--power",
        metavar="TABLE:INDEX=MW",
        type=values.power,
        action="append",
        help="of an uncertain element, such as load:3=120; repeatable (default: its reference)",
    )
    _add_when(dispatch, "default: the last period, and the only state")

    check = add_command("check", "validate the input, without solving")
    check.add_argument("--json", action="store_true", help="print the outcome as JSON")
    _add_study(check)
    _add_outages(check)

    template = add_command("template", "write a starter for each kind of spreadsheet")
    template.add_argument("-o", "--output", metavar="DIR", default=".", help="default: here")
    template.add_argument("--format", choices=["csv", "xlsx"], default="csv", help="default: csv")
    template.add_argument("--force", action="store_true", help="replace existing files")

    demo = add_command("demo", "plan Garver's six-bus system, and print plan, cost and rule")
    _add_output(demo, "the solved net, a workbook, CSV files and the report")
    return parser


def _add_output(command: argparse.ArgumentParser, contents: str) -> None:
    command.add_argument("-o", "--output", metavar="DIR", help=f"folder for {contents}")
    command.add_argument("--json", action="store_true", help="print JSON instead of the summary")


def _add_study(
    command: argparse.ArgumentParser, several: bool = False, candidates: bool = True
) -> None:
    setting: dict[str, Any] = {"type": float}
    if several:
        setting = {"type": values.numbers, "nargs": "+"}
    command.add_argument(
        "--generators", metavar="FILE", help="costs and limits of generators, as CSV or Excel"
    )
    if candidates:
        _add_candidates(command)
    add = command.add_argument_group("uncertainty, added to the net's own").add_argument
    add("--kappa", metavar="K", help="budget set: how many may deviate fully at once", **setting)
    add("--deviation", metavar="PERCENT", type=values.percent, help="budget set: deviation of each")
    add("--tau", type=float, help="budget set: cap on each, in deviations (default: 1)")
    add(
        "--budget-groups",
        metavar="zone|FILE",
        help="budget set: which move together, by their bus's zone or a file of element, group",
    )
    add(
        "--samples",
        metavar="[TABLE=]FILE",
        type=values.for_tables,
        action="append",
        help="CVaR set: observed MW, as CSV or Excel; for one joint set, repeat it with "
        "sgen=wind.csv, or write load,sgen=both.csv",
    )
    add("--drop-incomplete", action="store_true", help="CVaR set: skip observations with a gap")
    add("--alpha", metavar="A", help="CVaR set: its level", **setting)
    add("--element-type", metavar="TABLE", help="what is uncertain (default: load)")
    add("--uncertainty-state", metavar="NAME", help="the one operating state in which it applies")

    add = command.add_argument_group("years and states, added to the net's own").add_argument
    add("--periods", metavar="FILE", help="year, years, load growth (%%) and so on")
    add("--operating-states", metavar="FILE", help="name, hours, load scaling and so on")

    add = command.add_argument_group(
        "where a file is ambiguous",
        "The first five hold for every file. For one alone, write --samples-match, "
        "--groups-sheet and so on.",
    ).add_argument
    for option, settings in FILE_OPTIONS.items():
        add(f"--{option}", **settings)
        unlisted: dict[str, Any] = settings | {"help": argparse.SUPPRESS}
        for file in FILES:
            by_table: dict[str, Any] = {"type": values.for_tables, "action": "append"}
            more = by_table if (file, option) == ("samples", "sheet") else {}
            add(f"--{file.replace('_', '-')}-{option}", **unlisted, **more)
    add("--ignore", metavar="HEADER", action="append", help="leave out a column; repeatable")


def _add_candidates(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("candidates, added to the net's own").add_argument
    add("--candidates", metavar="FILE", help="candidate lines, as CSV or Excel")
    add("--candidate-trafos", metavar="FILE", help="transformers and phase shifters, likewise")
    add("--candidate-dclines", metavar="FILE", help="HVDC links, likewise")
    add(
        "--parallel-candidates",
        metavar="COST",
        type=values.amount,
        help="offer a copy of every branch in service, at this cost per circuit",
    )
    add("--cost-per-km", metavar="COST", type=values.amount, help="what a line's copy costs on top")
    add("--max-circuits", metavar="N", type=values.count, help="copies of each branch (default: 1)")
    add(
        "--upgrade-candidates",
        metavar="COST",
        type=values.amount,
        help="offer to raise the rating of every branch in service, at this cost per circuit",
    )
    add("--rating-factor", metavar="F", type=float, help="an upgrade's rating over its branch's")
    add(
        "--upgrade-cost-per-km",
        metavar="COST",
        type=values.amount,
        help="what upgrading a circuit of a line costs on top",
    )
    add("--lifetime-years", metavar="N", type=float, help="makes these costs capital costs")
    add("--earliest-year", metavar="YEAR", type=int, help="the first in which these may stand")


def _add_when(command: argparse.ArgumentParser, default: str) -> None:
    add = command.add_argument_group("for a net with periods or states", default).add_argument
    add("--year", type=int, help="any year of a period")
    add("--operating-state", metavar="NAME", help="the name of a state")


def _add_outages(
    command: argparse.ArgumentParser, default: str | None = None
) -> Callable[..., Any]:
    add = command.add_argument_group("outages").add_argument
    add(
        "--contingencies",
        type=str.lower,
        choices=["n-1", "groups", "none"],
        default=default,
        help=f"the loss of any branch, or of the --groups alone (default: {default or 'none'})",
    )
    add("--generator-outages", action="store_true", help="and of any generator")
    add("--dcline-outages", action="store_true", help="and of any existing HVDC link")
    add("--groups", metavar="FILE", help="and of several at once: group, element_type, element")
    add("--preventive", action="store_true", help="with no redispatch after a branch outage")
    add(
        "--islanding",
        choices=ISLANDING,
        help="if an outage splits the grid: each island serves its own load (default), the part "
        "cut off may be lost, or the outage is left out",
    )
    add(
        "--emergency-rating",
        metavar="PERCENT|rateB|rateC",
        type=values.rating,
        help="limit after an outage, or its column in MATPOWER or PSS/E (default: 100)",
    )
    add(
        "--emergency-rating-percent",
        metavar="PERCENT",
        type=values.percent,
        help="beside rateB or rateC: for the branches that have none",
    )
    add(
        "--short-term-rating",
        type=values.rating_name,
        choices=["rateB", "rateC"],
        help="the column in MATPOWER or PSS/E with the limit just after an outage",
    )
    add(
        "--redispatch",
        type=str.lower,
        choices=["ramp_10", "ramp_30"],
        help="the column in MATPOWER with the MW by which a unit can move after an outage",
    )
    add(
        "--short-term-rating-percent",
        metavar="PERCENT|columns",
        type=values.percent_or_columns,
        help="limit just after an outage, where a branch has none of its own (default: unchecked)",
    )
    add(
        "--redispatch-percent",
        metavar="PERCENT|columns",
        type=values.percent_or_columns,
        help="share of max_p_mw by which a unit can move, if it has no max_redispatch_mw "
        "(default: no limit)",
    )
    add("--max-shedding-mw", metavar="MW", type=values.amount, help="may be shed after an outage")
    return add


def _add_run_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    add("--method", choices=["affine", "exact", "sdp"], help="default: affine")
    add("--order", metavar="N", type=int, help="relaxation order of sdp (default: 2)")
    add("--flow", choices=["dc", "cycle", "path", "current"], help="default: dc")
    add(
        "--k",
        metavar="N",
        type=values.path_count,
        help="paths per pair of buses, or all (default: 5)",
    )
    add("--no-local-supply", action="store_true", help="no generator feeds its own bus")
    add(
        "--operating-hours",
        metavar="H",
        type=float,
        help="weight of the hourly cost, unless operating states bring their own (default: 1)",
    )
    add(
        "--cost-at",
        choices=COST_AT,
        help="the demand at which operation is paid for (default: worst)",
    )
    add("--discount-rate", metavar="RATE", type=values.rate, help="0.05, or 5%% (default: 0)")
    add("--currency", metavar="NAME", help="shown beside money, such as EUR; converts nothing")
    add("--shedding-cost", metavar="COST", type=float, help="allow shedding, at this cost per MWh")
    add("--max-investment", metavar="COST", type=float, help="cap on the construction cost")
    add("--ac-check", action="store_true", help="check the plan with AC power flows")

    _add_outages(command)(
        "--unsurvivable",
        choices=UNSURVIVABLE,
        help="if no plan survives an outage: stop (default), or set it aside and plan for the rest",
    )

    add = command.add_argument_group("solver").add_argument
    add("--solver", metavar="NAME", help="highs (default), or a Pyomo solver")
    add("--gap", type=float, help="relative gap at which to stop (default: 1e-4)")
    add("--grid-gap", metavar="GAP", type=float, help="the same, without the copper plate's cost")
    _add_patience(add, "stop with the best plan so far")


def _add_workers(command: argparse.ArgumentParser) -> None:
    purpose = "processes that check outages side by side, for the same answer (default: 1)"
    command.add_argument("--workers", metavar="N", type=values.count, help=purpose)


def _add_patience(add: Callable[..., Any], at_the_limit: str) -> None:
    add(
        "--time-limit",
        "--time-limit-s",
        dest="time_limit_s",
        metavar="SECONDS",
        type=float,
        help=at_the_limit,
    )
    add("--progress", action=argparse.BooleanOptionalAction, help="default: in a terminal")
