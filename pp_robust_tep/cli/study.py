"""From flags to a net with its candidates and uncertainty, and to the options of `run`."""

from argparse import Namespace
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.cli.parser import FILE_OPTIONS
from pp_robust_tep.errors import InputError, InputProblem, option_error
from pp_robust_tep.options import Contingencies, CurrentFlow, PathFlow, Sdp
from pp_robust_tep.readers import read_candidates, read_net, read_samples
from pp_robust_tep.tables import create_budget_uncertainty, create_cvar_uncertainty

_PLAIN_RUN_OPTIONS = (
    *("method", "flow", "operating_hours", "shedding_cost", "max_investment", "ac_check"),
    *("solver", "gap", "time_limit_s", "progress"),
)
_PATH_FLOWS = {"path": PathFlow, "current": CurrentFlow}


def check_flags(arguments: Namespace) -> None:
    """Refuse flags that contradict each other, or that would have no effect."""
    given = {name for name, v in vars(arguments).items() if v is not None and v is not False}
    needs = {
        "deviation": ["kappa"],
        "tau": ["deviation"],
        "samples": ["alpha"],
        "drop_incomplete": ["samples"],
        "element_type": ["deviation", "samples"],
        **{option: ["candidates", "samples"] for option in (*FILE_OPTIONS, "ignore")},
        **{f"{f}_{option}": [f] for f in ("candidates", "samples") for option in FILE_OPTIONS},
        **{o: ["contingencies"] for o in ("preventive", "emergency_rating", "generator_outages")},
    }
    if arguments.command != "sweep":  # a sweep may vary the net's own set
        needs |= {"kappa": ["deviation"], "alpha": ["samples"]}
    complaints = [
        (name, f"needs {' or '.join(map(_flag, others))}")
        for name, others in needs.items()
        if name in given and given.isdisjoint(others)
    ]
    if {"kappa", "alpha"} <= given:
        complaints.append(("kappa", "cannot be combined with --alpha; choose one kind of set"))
    if arguments.command == "sweep" and given.isdisjoint({"kappa", "alpha"}):
        complaints.append(("kappa", "a sweep needs the values of --kappa or of --alpha"))
    if "order" in given and arguments.method != "sdp":
        complaints.append(("order", "needs --method sdp"))
    for name in sorted(given & {"k", "no_local_supply"}):
        if arguments.flow not in _PATH_FLOWS:
            complaints.append((name, "needs --flow path or --flow current"))
    if complaints:
        raise InputError(InputProblem(_flag(name), "", (), text) for name, text in complaints)


def load_study(arguments: Namespace, kappa: float | None, alpha: float | None) -> pandapowerNet:
    """The net, with the candidates and the set that the flags add."""
    net = read_net(arguments.net)
    element_type = arguments.element_type or "load"
    problems: list[InputProblem] = []
    try:
        if arguments.candidates is not None:
            read_candidates(net, arguments.candidates, **_file_options(arguments, "candidates"))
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


def run_options(arguments: Namespace) -> dict[str, Any]:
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
    if arguments.contingencies:
        rating = arguments.emergency_rating
        options["contingencies"] = Contingencies(
            gens=arguments.generator_outages,
            sgens=arguments.generator_outages,
            preventive=arguments.preventive,
            emergency_rating_percent=100.0 if rating is None else rating,
        )
    return options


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
    if file == "candidates" and arguments.match == "zone":  # only samples come by zone
        options["match"] = arguments.candidates_match
    return options | {"ignore": arguments.ignore or ()}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
