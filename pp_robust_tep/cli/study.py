"""From flags to a net with its candidates and uncertainty, and to the options of `run`."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.cli.groups import read_groups
from pp_robust_tep.cli.parser import FILE_OPTIONS, FILES
from pp_robust_tep.errors import InputError, InputProblem, option_error
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp
from pp_robust_tep.readers import read_candidates, read_samples
from pp_robust_tep.readers.nets import FORMATS_WITHOUT_LENGTHS, read_completed_net
from pp_robust_tep.results.apply import apply_plan
from pp_robust_tep.tables import (
    create_budget_uncertainty,
    create_cvar_uncertainty,
    create_parallel_candidates,
)
from pp_robust_tep.tables.schema import ENDS

_PLAIN_RUN_OPTIONS = (
    *("method", "flow", "operating_hours", "shedding_cost", "max_investment", "ac_check"),
    *("solver", "gap", "grid_gap", "time_limit_s", "progress"),
)
_PATH_FLOWS = {"path": PathFlow, "current": CurrentFlow}
_OUTAGE_FLAGS = (
    *("generator_outages", "groups", "preventive", "islanding", "unsurvivable"),
    *("emergency_rating", "emergency_rating_percent", "security_time_limit_s", "workers"),
)


def check_flags(arguments: Namespace) -> None:
    """Refuse flags that contradict each other, or that would have no effect."""
    given = {name for name, v in vars(arguments).items() if v is not None and v is not False}
    if arguments.contingencies == "none":
        given.remove("contingencies")
    files = [file for file in FILES if file in arguments]
    needs = {
        "cost_per_km": ["parallel_candidates"],
        "max_circuits": ["parallel_candidates"],
        "deviation": ["kappa"],
        "tau": ["deviation"],
        "samples": ["alpha"],
        "drop_incomplete": ["samples"],
        "element_type": ["deviation", "samples"],
        **dict.fromkeys(FILE_OPTIONS, files),
        # Groups have no fractions, and their other columns are not read.
        **{name: [file for file in files if file != "groups"] for name in ("decimal", "ignore")},
        **{f"{f}_{option}": [f] for f in FILES for option in FILE_OPTIONS},
    }
    if arguments.command != "sweep":  # a sweep may vary the net's own set
        needs |= {"kappa": ["deviation"], "alpha": ["samples"]}
    complaints = [
        (name, f"needs {' or '.join(map(_flag, others))}")
        for name, others in needs.items()
        if name in given and given.isdisjoint(others)
    ]
    complaints += _about_outages(arguments, given)
    without_lengths = FORMATS_WITHOUT_LENGTHS.get(Path(arguments.net).suffix.lower())
    if "cost_per_km" in given and without_lengths:
        complaints.append(("cost_per_km", f"needs lengths, and {without_lengths}"))
    if {"kappa", "alpha"} <= given:
        complaints.append(("kappa", "cannot be combined with --alpha; choose one kind of set"))
    if {"gap", "grid_gap"} <= given:
        complaints.append(("grid_gap", "takes the place of --gap; give one of them"))
    if arguments.command == "sweep" and given.isdisjoint({"kappa", "alpha"}):
        complaints.append(("kappa", "a sweep needs the values of --kappa or of --alpha"))
    if "order" in given and arguments.method != "sdp":
        complaints.append(("order", "needs --method sdp"))
    for name in sorted(given & {"k", "no_local_supply"}):
        if arguments.flow not in _PATH_FLOWS:
            complaints.append((name, "needs --flow path or --flow current"))
    if complaints:
        raise InputError(InputProblem(_flag(name), "", (), text) for name, text in complaints)


def _about_outages(arguments: Namespace, given: set[str]) -> Iterator[tuple[str, str]]:
    if "contingencies" not in given:
        yield from ((name, "needs --contingencies n-1") for name in _OUTAGE_FLAGS if name in given)
    elif "security_time_limit_s" in given and "output" not in given:
        yield "security_time_limit_s", "needs --output"
    if arguments.contingencies == "groups" and "groups" not in given:
        yield "contingencies", "groups needs --groups"
    if "emergency_rating_percent" in given and isinstance(arguments.emergency_rating, float):
        yield "emergency_rating_percent", "--emergency-rating gives a percentage already"


def load_study(arguments: Namespace, kappa: float | None, alpha: float | None) -> pandapowerNet:
    """The net, with the candidates and the set that the flags add."""
    flags, rating = vars(arguments), arguments.emergency_rating
    net = read_completed_net(
        arguments.net,
        rating if isinstance(rating, str) else None,
        arguments.generators,
        **_file_options(arguments, "generators"),
    )
    if flags.get("with_plan"):
        net = apply_plan(net)
    element_type = arguments.element_type or "load"
    problems: list[InputProblem] = []
    try:
        if flags.get("candidates") is not None:
            read_candidates(net, arguments.candidates, **_file_options(arguments, "candidates"))
        if flags.get("parallel_candidates") is not None:
            _offer_every_branch(net, arguments)
    except InputError as error:
        problems += error.problems
    try:
        if arguments.samples is not None and alpha is not None:
            options = _file_options(arguments, "samples")
            options["drop_incomplete"] = arguments.drop_incomplete
            samples = read_samples(net, arguments.samples, element_type, **options)
            _require_certain(net, element_type, samples.columns, "samples")
            create_cvar_uncertainty(net, samples, alpha, element_type=element_type)
        elif arguments.deviation is not None and kappa is not None:
            _require_certain(net, element_type, None, "deviation")
            create_budget_uncertainty(
                net,
                kappa,
                tau=1.0 if arguments.tau is None else arguments.tau,
                deviation_percent=arguments.deviation,
                element_type=element_type,
            )
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    return net


def run_options(net: pandapowerNet, arguments: Namespace) -> dict[str, Any]:
    """The keyword arguments of `run`; what no flag sets keeps its default there."""
    flags = vars(arguments)
    options = {name: flags[name] for name in _PLAIN_RUN_OPTIONS if flags[name] is not None}
    if arguments.order is not None:
        options["method"] = Sdp(order=arguments.order)
    if arguments.flow in _PATH_FLOWS:
        paths: dict[str, Any] = {"local_supply": not arguments.no_local_supply}
        if arguments.k is not None:
            paths["k"] = None if arguments.k == "all" else arguments.k
        options["flow"] = _PATH_FLOWS[arguments.flow](**paths)
    if (outages := contingencies(net, arguments)) is not None:
        options["contingencies"] = outages
    return options


def contingencies(net: pandapowerNet, arguments: Namespace) -> Contingencies | None:
    if arguments.contingencies in (None, "none"):
        return None
    flags, every_branch = vars(arguments), arguments.contingencies == "n-1"
    rules = {name: flags.get(name) for name in ("islanding", "unsurvivable")}
    for percent in (arguments.emergency_rating, arguments.emergency_rating_percent):
        if isinstance(percent, float):
            rules["emergency_rating_percent"] = percent
    if arguments.groups is not None:
        options = _file_options(arguments, "groups")
        rules["groups"] = read_groups(
            net, arguments.groups, options["match"], options["encoding"], options["sheet"]
        )
    return Contingencies(
        lines=every_branch,
        trafos=every_branch,
        trafos3w=every_branch,
        impedances=every_branch,
        candidates=every_branch,
        gens=arguments.generator_outages,
        sgens=arguments.generator_outages,
        preventive=arguments.preventive,
        **{name: value for name, value in rules.items() if value is not None},
    )


def _offer_every_branch(net: pandapowerNet, arguments: Namespace) -> None:
    for kind in ENDS:
        branches = net[kind][net[kind]["in_service"].eq(True)]
        cost = arguments.parallel_candidates
        if kind == "line" and arguments.cost_per_km:
            cost += arguments.cost_per_km * pd.to_numeric(branches["length_km"], errors="coerce")
        if len(branches):
            most = arguments.max_circuits or 1
            create_parallel_candidates(
                net, branches.index, cost, max_circuits=most, element_type=kind
            )


def _require_certain(net: pandapowerNet, element_type: str, elements: Any, flag: str) -> None:
    """Refuse a second set over `elements` (None for all) in terms of the flags."""
    sets, members = net.get("uncertainty_set", ()), net.get("uncertain_element", ())
    if "in_service" not in sets or not {"uncertainty_set", "element_type", "element"} <= {*members}:
        return
    in_use = members[members.uncertainty_set.isin(sets.index[sets.in_service.eq(True)])]
    taken = in_use.element[in_use.element_type == element_type]
    if len(taken) if elements is None else taken.isin(elements).any():
        message = (
            f"the net's own uncertainty set already holds these {element_type}s; solve without "
            "the flags for a set, or vary the net's set with sweep and --kappa or --alpha alone"
        )
        raise option_error(flag, message)


def _file_options(arguments: Namespace, file: str) -> dict[str, Any]:
    flags = vars(arguments)
    options = {option: flags[f"{file}_{option}"] or flags[option] for option in FILE_OPTIONS}
    if file != "samples" and arguments.match == "zone":  # only samples come by zone
        options["match"] = flags[f"{file}_match"]
    return options | {"ignore": arguments.ignore or ()}


def _flag(name: str) -> str:
    return "--" + name.removesuffix("_s").replace("_", "-")
