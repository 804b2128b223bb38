"""Flags that go together, and those that do not."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from pp_robust_tep.cli.parser import FILE_OPTIONS, FILES
from pp_robust_tep.errors import InputError, InputProblem
from pp_robust_tep.io.nets import FORMATS_WITHOUT_LENGTHS
from pp_robust_tep.options import CurrentFlow, PathFlow

PATH_FLOWS = {"path": PathFlow, "current": CurrentFlow}
_OUTAGE_FLAGS = (
    *("generator_outages", "groups", "preventive", "islanding", "unsurvivable"),
    *("emergency_rating", "emergency_rating_percent", "workers"),
    *("short_term_rating", "short_term_rating_percent", "redispatch", "redispatch_percent"),
    *("max_shedding_mw", "dcline_outages"),
)
_LIMIT_FLAGS = {
    *("short_term_rating", "short_term_rating_percent", "redispatch", "redispatch_percent"),
    "max_shedding_mw",
}


def check_flags(arguments: Namespace) -> None:
    """Refuse flags that contradict each other, or that would have no effect."""
    given = {name for name, v in vars(arguments).items() if v is not None and v is not False}
    if arguments.contingencies == "none":
        given.remove("contingencies")
    files = [file for file in FILES if file in arguments]
    needs = {
        "cost_per_km": ["parallel_candidates"],
        "max_circuits": ["parallel_candidates"],
        "upgrade_candidates": ["rating_factor"],
        "rating_factor": ["upgrade_candidates"],
        "upgrade_cost_per_km": ["upgrade_candidates"],
        "lifetime_years": ["parallel_candidates", "upgrade_candidates"],
        "earliest_year": ["parallel_candidates", "upgrade_candidates"],
        "deviation": ["kappa"],
        "budget_groups": ["deviation"],
        "uncertainty_state": ["deviation", "samples"],
        "tau": ["deviation"],
        "security_time_limit_s": ["output"],
        "samples": ["alpha"],
        "drop_incomplete": ["samples"],
        "element_type": ["deviation", "samples"],
        **dict.fromkeys(FILE_OPTIONS, files),
        "ignore": files,
        "decimal": [file for file in files if "groups" not in file],  # groups have no fractions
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
    for name in ("cost_per_km", "upgrade_cost_per_km"):
        if name in given and without_lengths:
            complaints.append((name, f"needs lengths, and {without_lengths}"))
    if "*" in dict(arguments.column or ()) and len(given.intersection(files)) > 1:
        complaints.append(("column", "* needs its file, as in --samples-column '*=[kW]'"))
    if {"kappa", "alpha"} <= given:
        complaints.append(("kappa", "cannot be combined with --alpha; choose one kind of set"))
    if {"operating_hours", "operating_states"} <= given:
        complaints.append(("operating_hours", "--operating-states bring their own hours"))
    if {"samples", "element_type"} <= given and all(tables for tables, _ in arguments.samples):
        complaints.append(("element_type", "--samples names its tables already"))
    if {"gap", "grid_gap"} <= given:
        complaints.append(("grid_gap", "takes the place of --gap; give one of them"))
    if arguments.command == "sweep" and given.isdisjoint({"kappa", "alpha"}):
        complaints.append(("kappa", "a sweep needs the values of --kappa or of --alpha"))
    if "order" in given and arguments.method != "sdp":
        complaints.append(("order", "needs --method sdp"))
    for name in sorted(given & {"k", "no_local_supply"}):
        if arguments.flow not in PATH_FLOWS:
            complaints.append((name, "needs --flow path or --flow current"))
    if complaints:
        raise InputError(InputProblem(_flag(name), "", (), text) for name, text in complaints)


def _about_outages(arguments: Namespace, given: set[str]) -> Iterator[tuple[str, str]]:
    if "contingencies" not in given:
        yield from ((name, "needs --contingencies n-1") for name in _OUTAGE_FLAGS if name in given)
    if arguments.contingencies == "groups" and "groups" not in given:
        yield "contingencies", "groups needs --groups"
    for name in sorted(given & _LIMIT_FLAGS) if "preventive" in given else ():
        yield name, "cannot go with --preventive, which allows no action after an outage"
    if "emergency_rating_percent" in given and isinstance(arguments.emergency_rating, float):
        yield "emergency_rating_percent", "--emergency-rating gives a percentage already"


def input_files(arguments: Namespace) -> list[str | None]:
    flags = vars(arguments)
    samples = [path for _, path in flags.get("samples") or ()]
    return [*samples, *(flags.get(name) for name in ("net", *FILES) if name != "samples")]


def _flag(name: str) -> str:
    return "--" + name.removesuffix("_s").replace("_", "-")
