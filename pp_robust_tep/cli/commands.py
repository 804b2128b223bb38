"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import chain
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.api.planning import run
from pp_robust_tep.api.studies import price_of_robustness, suggest_candidates
from pp_robust_tep.cli import output
from pp_robust_tep.cli.appraise import appraise
from pp_robust_tep.cli.checking import run_checks
from pp_robust_tep.cli.exit_codes import ExitCode, security_code, sweep_failure
from pp_robust_tep.cli.flags import check_flags, input_files
from pp_robust_tep.cli.security import describe_security, security_records, security_tables
from pp_robust_tep.cli.spreadsheets import write_csv, write_workbook
from pp_robust_tep.cli.study import contingencies, load_study, run_options
from pp_robust_tep.cli.terminal import (
    describe_dispatch,
    describe_operation,
    describe_rule,
    describe_suggestions,
    describe_sweep,
    show,
    show_json,
    show_written,
    tell,
)
from pp_robust_tep.cli.workers import process_pool
from pp_robust_tep.errors import InputError, option_error
from pp_robust_tep.io import read_net
from pp_robust_tep.io.gaps import lacks_costs
from pp_robust_tep.io.schemas import templates
from pp_robust_tep.net.adapters import reading
from pp_robust_tep.net.adapters.snapshots import net_in, read_snapshot_grids, read_snapshots
from pp_robust_tep.net.results.apply import apply_plan
from pp_robust_tep.net.results.dispatch import dispatch as dispatch_of
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND
from pp_robust_tep.networks import garver6y
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.markup import counted

_OUTAGES_CHECKED_QUICKLY = 500  # more take seconds, in which the command would seem to hang
_REPORT_LIMITS = {
    "appraisal_time_limit_s": "the report tests each project; --appraisal-time-limit 0 skips that",
    "security_time_limit_s": (
        "the report tests today's grid too; --security-time-limit 0 skips that"
    ),
}


def security(arguments: Namespace) -> ExitCode:
    _check_flags_and_folder(arguments, output.SECURITY_FILES)
    with redirect_stdout(sys.stderr), process_pool(arguments.workers) as executor:
        checks, outages = run_checks(arguments, executor)
    if arguments.json:
        show_json(security_records(checks))
    else:
        show(describe_security(checks, outages))
    if arguments.output is not None:
        last = list(checks.values())[-1].net
        output.write_tables(last, security_tables(checks), arguments.output)
        show_written(arguments)
    return security_code([own.table for own in checks.values()])


def suggest(arguments: Namespace) -> ExitCode:
    _check_flags_and_folder(arguments, output.SUGGESTION_FILES)
    net = load_study(arguments, arguments.kappa, arguments.alpha)
    outages = contingencies(net, arguments)
    with redirect_stdout(sys.stderr):
        table = suggest_candidates(
            net,
            arguments.top,
            shedding_cost=arguments.shedding_cost,
            contingencies=outages,
            **_when(arguments),
        )
    if arguments.json:
        show_json(table.to_dict("records"))
    else:
        show(describe_suggestions(net, table, arguments.top))
    if arguments.output is not None:
        output.write_tables(net, {"suggestions": table}, arguments.output)
        show_written(arguments)
    return ExitCode.SUCCESS


def solve(arguments: Namespace) -> ExitCode:
    _check_flags_and_folder(arguments, output.SOLUTION_FILES)
    net = load_study(arguments, arguments.kappa, arguments.alpha)
    options = run_options(net, arguments)
    if "contingencies" in options and arguments.islanding is None:
        _tell_of_radial_outages(net, options["contingencies"])
    return _plan(net, options, arguments, with_rule=False)


def demo(arguments: Namespace) -> ExitCode:
    if arguments.output is not None:
        output.check_folder(arguments.output, output.SOLUTION_FILES, inputs=())
    return _plan(garver6y(), {}, arguments, with_rule=True)


def sweep(arguments: Namespace) -> ExitCode:
    _check_flags_and_folder(arguments, output.SWEEP_FILES)
    parameter = "kappa" if arguments.kappa else "alpha"
    values = list(chain.from_iterable(getattr(arguments, parameter)))
    net = load_study(arguments, kappa=values[0], alpha=values[0])
    options = run_options(net, arguments)
    options[parameter] = values
    with redirect_stdout(sys.stderr):
        table = price_of_robustness(net, **options)
    if arguments.json:
        show_json(table.to_dict("records"))
    else:
        show(describe_sweep(table))
    has_plan = table.objective.notna().any()
    if not has_plan:
        tell("error", "no setting has a plan")
    elif arguments.output is not None:
        output.write_tables(net, {"sweep": table}, arguments.output)
        show_written(arguments)
    statuses = set(table.status)
    return (
        ExitCode.SUCCESS if has_plan and "interrupted" not in statuses else sweep_failure(statuses)
    )


def dispatch(arguments: Namespace) -> ExitCode:
    if arguments.output is not None:
        output.check_folder(arguments.output, output.DISPATCH_FILES, inputs=[arguments.net])
    case: dict[str, Any] = {"outage": arguments.outage, **_when(arguments)}
    for kind, index, p_mw in arguments.power or ():
        if index in case.setdefault(kind, {}):
            raise option_error("power", f"{kind}:{index} is given more than once")
        case[kind][index] = p_mw
    net = read_net(arguments.net)
    table = dispatch_of(net, **case)
    if arguments.json:
        show_json(table.to_dict("records"))
    else:
        show(describe_dispatch(net, table))
    if arguments.output is not None:
        output.write_tables(net, {"dispatch": table}, arguments.output, apply_plan(net, **case))
        show_written(arguments)
    return ExitCode.SUCCESS


def check(arguments: Namespace) -> ExitCode:
    check_flags(arguments)
    net = load_study(arguments, arguments.kappa, arguments.alpha)
    read_snapshot_grids(net, read_snapshots(net), contingencies=contingencies(net, arguments))
    counts = {
        "buses": len(net.bus),
        "candidates": sum(len(net.get(table, ())) for table in CANDIDATE_KIND),
        "uncertain_elements": len(net.get("uncertain_element", ())),
    }
    counts |= {f"{t}s": len(net[t]) for t in ("period", "operating_state") if len(net.get(t, ()))}
    if arguments.json:
        show_json({"valid": True, **counts})
    else:
        listed = ", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items())
        show(f"The input is valid ({listed}).")
    return ExitCode.SUCCESS


def template(arguments: Namespace) -> ExitCode:
    net = read_net(arguments.net)
    tables = {
        "candidates": templates.candidate_template(net),
        "candidate_trafos": templates.trafo_template(net),
        "candidate_dclines": templates.dcline_template(net),
        "samples": templates.sample_template(net),
        "periods": templates.period_template(),
        "operating_states": templates.state_template(),
    }
    if lacks_costs(net):
        tables["generators"] = templates.generator_template(net)
    files = {name: f"{name}.{arguments.format}" for name in tables}
    if net.load.in_service.sum() == 0:
        del files["samples"]
        tell("warning", "the net has no load in service, so there is no file of samples")
    output.check_folder(arguments.output, files.values(), inputs=[arguments.net])
    paths = [Path(arguments.output, file) for file in files.values()]
    if not arguments.force and (existing := [str(path) for path in paths if path.exists()]):
        raise option_error("output", f"would replace {' and '.join(existing)}; --force allows it")
    with output.staged(arguments.output) as scratch:
        for name, file in files.items():
            if arguments.format == "csv":
                write_csv(tables[name], scratch / file)
            else:
                write_workbook({name: tables[name]}, scratch / file)
    show(f"Wrote {', '.join(map(str, paths))}.")
    show("Costs, observations, years and states are placeholders: put in your own.")
    if "generators" in files:
        show("Fill in the generators' costs and limits, and give that file with --generators.")
    return ExitCode.SUCCESS


def _check_flags_and_folder(arguments: Namespace, files: tuple[str, ...]) -> None:
    check_flags(arguments)
    if arguments.output is not None:
        output.check_folder(arguments.output, files, input_files(arguments))


def _tell_of_radial_outages(net: pandapowerNet, outages: Contingencies) -> None:
    """On a real grid the default doubles hundreds of spurs: better said before the run."""
    try:
        first = net_in(net, read_snapshots(net, warns=False)[0])
        listed = reading.read_net(first, contingencies=outages).grid.security.listed
    except InputError:
        return  # the run names these, together with the mistakes in its options
    if count := sum(bool(o.cut_off) and o.element_type not in CANDIDATE_KIND for o in listed):
        tell(
            "note",
            f"today's grid is split by {counted(count, 'outage')}, after which each island must "
            "serve its own load. --islanding trip lets the part cut off be lost, and --islanding "
            "skip leaves such outages out",
        )


def _plan(
    net: pandapowerNet, options: dict[str, Any], arguments: Namespace, with_rule: bool
) -> ExitCode:
    # A solver's own prints must not get into the JSON.
    with redirect_stdout(sys.stderr), process_pool(vars(arguments).get("workers")) as executor:
        summary = run(net, **(options if executor is None else options | {"executor": executor}))
    # The plan is shown first, so that a full disk does not lose a long run's answer.
    has_times = len(net.get("period", ())) or len(net.get("operating_state", ()))
    if arguments.json:
        tables = ("res_build", "res_switching", "res_operating_state") if has_times else ()
        listed = {name.removeprefix("res_"): net[name].to_dict("records") for name in tables}
        show_json(net.res_tep.to_dict("records")[0] | listed)
    elif has_times:
        show(f"{summary}\n\n{describe_operation(net)}")
    else:
        show(f"{summary}\n\n{describe_rule(net)}" if with_rule else summary)
    if arguments.output is not None:
        limits_s = {
            name: s for name in _REPORT_LIMITS if (s := vars(arguments).get(name)) is not None
        }
        if len(net.res_contingency) > _OUTAGES_CHECKED_QUICKLY:
            for name in (own for own in _REPORT_LIMITS if limits_s.get(own) != 0):
                tell("note", _REPORT_LIMITS[name])
        output.write_solution(net, arguments.output, limits_s)
        show_written(arguments)
    if summary.status in ("time_limit", "interrupted"):
        tell("warning", "stopped early: the plan is certified, but a cheaper one may exist")
    return ExitCode.INTERRUPTED if summary.status == "interrupted" else ExitCode.SUCCESS


def _when(arguments: Namespace) -> dict[str, Any]:
    flags = vars(arguments)
    return {name: flags[name] for name in ("year", "operating_state") if flags[name] is not None}


COMMANDS: dict[str, Callable[[Namespace], ExitCode]] = {
    command.__name__: command
    for command in (security, suggest, solve, appraise, sweep, dispatch, check, template, demo)
}
