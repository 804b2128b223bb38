"""What each command does."""

import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import chain
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.adapters import validate
from pp_robust_tep.cli import output
from pp_robust_tep.cli.exit_codes import ExitCode, sweep_failure
from pp_robust_tep.cli.spreadsheets import write_csv, write_workbook
from pp_robust_tep.cli.study import check_flags, load_study, run_options
from pp_robust_tep.cli.terminal import describe_rule, describe_sweep, show, show_json, tell
from pp_robust_tep.errors import option_error
from pp_robust_tep.networks import garver6y
from pp_robust_tep.planning import run
from pp_robust_tep.readers import read_net
from pp_robust_tep.readers.templates import candidate_template, sample_template
from pp_robust_tep.studies import price_of_robustness
from pp_robust_tep.tables.schema import CANDIDATE_KIND


def solve(arguments: Namespace) -> ExitCode:
    options = _checked_options(arguments, output.SOLUTION_FILES)
    net = load_study(arguments, arguments.kappa, arguments.alpha)
    return _plan(net, options, arguments, with_rule=False)


def demo(arguments: Namespace) -> ExitCode:
    if arguments.output is not None:
        output.check_folder(arguments.output, output.SOLUTION_FILES, inputs=())
    return _plan(garver6y(), {}, arguments, with_rule=True)


def sweep(arguments: Namespace) -> ExitCode:
    options = _checked_options(arguments, output.SWEEP_FILES)
    parameter = "kappa" if arguments.kappa else "alpha"
    values = list(chain.from_iterable(getattr(arguments, parameter)))
    options[parameter] = values
    net = load_study(arguments, kappa=values[0], alpha=values[0])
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
        output.write_sweep(table, arguments.output)
        _show_written(arguments)
    statuses = set(table.status)
    return (
        ExitCode.SUCCESS if has_plan and "interrupted" not in statuses else sweep_failure(statuses)
    )


def check(arguments: Namespace) -> ExitCode:
    check_flags(arguments)
    net = load_study(arguments, arguments.kappa, arguments.alpha)
    validate(net)
    counts = {
        "buses": len(net.bus),
        "candidates": sum(len(net.get(table, ())) for table in CANDIDATE_KIND),
        "uncertain_elements": len(net.get("uncertain_element", ())),
    }
    if arguments.json:
        show_json({"valid": True, **counts})
    else:
        listed = ", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in counts.items())
        show(f"The input is valid ({listed}).")
    return ExitCode.SUCCESS


def template(arguments: Namespace) -> ExitCode:
    net = read_net(arguments.net)
    tables = {"candidates": candidate_template(net), "samples": sample_template(net)}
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
    show(f"Wrote {' and '.join(map(str, paths))}.")
    show("The construction costs and the observations are placeholders: put in your own.")
    return ExitCode.SUCCESS


def _checked_options(arguments: Namespace, files: tuple[str, ...]) -> dict[str, Any]:
    check_flags(arguments)
    if arguments.output is not None:
        inputs = (arguments.net, arguments.candidates, arguments.samples)
        output.check_folder(arguments.output, files, inputs)
    return run_options(arguments)


def _plan(
    net: pandapowerNet, options: dict[str, Any], arguments: Namespace, with_rule: bool
) -> ExitCode:
    with redirect_stdout(sys.stderr):  # a solver's own prints must not get into the JSON
        summary = run(net, **options)
    # The plan is shown first, so that a full disk does not lose a long run's answer.
    if arguments.json:
        show_json(net.res_tep.to_dict("records")[0])
    else:
        show(f"{summary}\n\n{describe_rule(net)}" if with_rule else summary)
    if arguments.output is not None:
        output.write_solution(net, arguments.output)
        _show_written(arguments)
    if summary.status in ("time_limit", "interrupted"):
        tell("warning", "stopped early: the plan is certified, but a cheaper one may exist")
    return ExitCode.INTERRUPTED if summary.status == "interrupted" else ExitCode.SUCCESS


def _show_written(arguments: Namespace) -> None:
    if not arguments.json:
        show(f"\nWritten to {arguments.output}")


COMMANDS: dict[str, Callable[[Namespace], ExitCode]] = {
    command.__name__: command for command in (solve, sweep, check, template, demo)
}
