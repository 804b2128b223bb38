"""From flags to a net with its candidates and uncertainty, and to the options of `run`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.cli.flags import PATH_FLOWS
from pp_robust_tep.cli.parser import CANDIDATE_FILES
from pp_robust_tep.cli.readings import file_options, require_columns
from pp_robust_tep.errors import InputError, InputProblem, option_error, warn
from pp_robust_tep.io import (
    read_candidates,
    read_joint_samples,
    read_operating_states,
    read_periods,
    read_samples,
)
from pp_robust_tep.io.matpower.outage_limits import OutageLimits
from pp_robust_tep.io.nets import read_completed_net
from pp_robust_tep.io.schemas.groups import read_groups
from pp_robust_tep.io.sheets.fields import Options
from pp_robust_tep.net.adapters.upgrades import create_upgrade_candidates
from pp_robust_tep.net.results.money import set_currency
from pp_robust_tep.net.tables import (
    create_budget_uncertainty,
    create_cvar_uncertainty,
    create_parallel_candidates,
)
from pp_robust_tep.net.tables.rows import Findings, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS, UNCERTAIN_TYPES
from pp_robust_tep.net.tables.topology import conducts
from pp_robust_tep.options import BY_COLUMNS, Contingencies, Sdp

_PLAIN_RUN_OPTIONS = (
    *("method", "flow", "operating_hours", "shedding_cost", "max_investment", "ac_check"),
    *("solver", "gap", "grid_gap", "time_limit_s", "progress", "cost_at", "discount_rate"),
)


def load_study(arguments: Namespace, kappa: float | None, alpha: float | None) -> pandapowerNet:
    """The net, with all that the flags add."""
    return with_flags(load_net(arguments), arguments, kappa, alpha)


def load_net(arguments: Namespace) -> pandapowerNet:
    rating = arguments.emergency_rating
    emergency = rating if isinstance(rating, str) else None
    return read_completed_net(
        arguments.net,
        OutageLimits(emergency, arguments.short_term_rating, arguments.redispatch),
        arguments.generators,
        **file_options(arguments, "generators"),
    )


def with_flags(
    net: pandapowerNet, arguments: Namespace, kappa: float | None, alpha: float | None
) -> pandapowerNet:
    """Add candidates, a set, states and periods. The last two may set values of the first."""
    flags = vars(arguments)

    def read(reader: Callable[..., Any], file: str, *more: str) -> None:
        reader(net, flags[file], *more, **file_options(arguments, file))

    steps: dict[str, Callable[[], None]] = {
        **{
            file: partial(read, read_candidates, file, kind)
            for file, kind in CANDIDATE_FILES.items()
        },
        "currency": lambda: set_currency(net, arguments.currency),
        "parallel_candidates": partial(_offer_every_branch, net, arguments),
        "upgrade_candidates": partial(_offer_every_upgrade, net, arguments),
        "samples": partial(_add_cvar_set, net, arguments, alpha),
        "deviation": partial(_add_budget_set, net, arguments, kappa),
        "operating_states": partial(read, read_operating_states, "operating_states"),
        "periods": partial(read, read_periods, "periods"),
    }
    problems: list[InputProblem] = []
    for flag, step in steps.items():
        try:
            if flags.get(flag) is not None:
                step()
        except InputError as error:
            problems += error.problems
    if not problems:
        problems += _without_effect(net, arguments)
    if problems:
        raise InputError(problems)
    if arguments.groups is None:  # or else the last file is yet to be read
        require_columns(arguments)
    return net


def _add_cvar_set(net: pandapowerNet, arguments: Namespace, alpha: Any) -> None:
    default = [arguments.element_type or "load"]
    paths = _by_table(arguments.samples, default, "samples")
    options = file_options(arguments, "samples") | {"drop_incomplete": arguments.drop_incomplete}
    del options["sheet"]
    sheets = dict.fromkeys(paths, arguments.sheet)
    sheets |= _by_table(arguments.samples_sheet or [], list(paths), "samples_sheet")
    if len(sheets) == 1:
        ((kind, path),) = paths.items()
        samples = {kind: read_samples(net, path, kind, sheet=sheets[kind], **options)}
    else:
        samples = read_joint_samples(net, paths, sheet=sheets, **options)
    for kind, table in samples.items():
        _require_certain(net, kind, table.columns, "samples")
    create_cvar_uncertainty(net, samples, alpha, operating_state=arguments.uncertainty_state)


def _by_table(given: list[tuple[list[str], str]], default: list[str], flag: str) -> dict[str, str]:
    pairs = [(kind, text) for tables, text in given for kind in tables or default]
    if len(dict(pairs)) < len(pairs):
        given_twice = f"--{flag.replace('_', '-')} is given twice for one table"
        warn(f"{given_twice}, so the last counts; name another table as in sgen=wind")
    return dict(pairs)


def _add_budget_set(net: pandapowerNet, arguments: Namespace, kappa: Any) -> None:
    kind, groups = arguments.element_type or "load", arguments.budget_groups
    _require_certain(net, kind, None, "deviation")
    if groups not in (None, "zone") and kind in UNCERTAIN_TYPES:
        members = read_groups(
            net, groups, Options(**file_options(arguments, "budget_groups")), kind
        )
        groups = dict.fromkeys(net[kind].index)  # an element that the file lacks moves alone
        groups |= {index: name for name, own in members.items() for _, index in own}
    create_budget_uncertainty(
        net,
        kappa,
        tau=1.0 if arguments.tau is None else arguments.tau,
        deviation_percent=arguments.deviation,
        element_type=kind,
        groups=groups,
        operating_state=arguments.uncertainty_state,
    )


def _without_effect(net: pandapowerNet, arguments: Namespace) -> Iterator[InputProblem]:
    """Flags that need something which the net may bring itself."""
    state, states = arguments.uncertainty_state, net.get("operating_state", {}).get("name", ())
    if state is not None and state not in list(states):
        known = ", ".join(map(repr, states)) or "none; --operating-states adds them"
        message = f"the net has no state {state!r}; it has {known}"
        yield InputProblem("options", "uncertainty_state", (), message)
    lifetimes = (net.get(table, {}).get("lifetime_years", ()) for table in CANDIDATE_KIND)
    is_discounted = len(net.get("period", ())) or any(pd.notna(y) for own in lifetimes for y in own)
    if vars(arguments).get("discount_rate") and not is_discounted:
        message = "needs --periods, or candidates with lifetime_years"
        yield InputProblem("options", "discount_rate", (), message)


def run_options(net: pandapowerNet, arguments: Namespace) -> dict[str, Any]:
    """The keyword arguments of `run`; what no flag sets keeps its default there."""
    flags = vars(arguments)
    options = {name: flags[name] for name in _PLAIN_RUN_OPTIONS if flags[name] is not None}
    if arguments.order is not None:
        options["method"] = Sdp(order=arguments.order)
    if arguments.flow in PATH_FLOWS:
        paths: dict[str, Any] = {"local_supply": not arguments.no_local_supply}
        if arguments.k is not None:
            paths["k"] = None if arguments.k == "all" else arguments.k
        options["flow"] = PATH_FLOWS[arguments.flow](**paths)
    if (outages := contingencies(net, arguments)) is not None:
        options["contingencies"] = outages
    return options


def contingencies(net: pandapowerNet, arguments: Namespace) -> Contingencies | None:
    if arguments.contingencies in (None, "none"):
        return None
    flags, every_branch = vars(arguments), arguments.contingencies == "n-1"
    rules = {name: flags.get(name) for name in ("islanding", "unsurvivable", "max_shedding_mw")}
    for column in ("short_term_rating", "redispatch"):
        percent = flags[name := f"{column}_percent"]
        rules[name] = BY_COLUMNS if percent is None and flags[column] else percent
    for percent in (arguments.emergency_rating, arguments.emergency_rating_percent):
        if isinstance(percent, float):
            rules["emergency_rating_percent"] = percent
    if arguments.groups is not None:
        options = Options(**file_options(arguments, "groups"))
        rules["groups"] = read_groups(net, arguments.groups, options)
        require_columns(arguments)
    return Contingencies(
        lines=every_branch,
        trafos=every_branch,
        trafos3w=every_branch,
        impedances=every_branch,
        candidates=every_branch,
        gens=arguments.generator_outages,
        sgens=arguments.generator_outages,
        dclines=arguments.dcline_outages,
        preventive=arguments.preventive,
        **{name: value for name, value in rules.items() if value is not None},
    )


def _offer_every_branch(net: pandapowerNet, arguments: Namespace) -> None:
    for kind in ENDS:
        branches = net[kind][net[kind]["in_service"].eq(True)]
        cost = _cost_per_circuit(
            kind, branches, arguments.parallel_candidates, arguments.cost_per_km
        )
        if len(branches):
            most = arguments.max_circuits or 1
            create_parallel_candidates(
                net,
                branches.index,
                cost,
                max_circuits=most,
                element_type=kind,
                lifetime_years=arguments.lifetime_years,
                earliest_year=arguments.earliest_year,
            )


def _offer_every_upgrade(net: pandapowerNet, arguments: Namespace) -> None:
    prices = arguments.upgrade_candidates, arguments.upgrade_cost_per_km
    for kind in ENDS:
        rows = Rows.of(net, kind, Findings())
        rows = rows.where(conducts(net, rows))
        if len(rows):
            create_upgrade_candidates(
                net,
                rows.index,
                _cost_per_circuit(kind, rows.to_frame(), *prices)
                * rows.number("parallel", default=1),
                rating_factor=arguments.rating_factor,
                element_type=kind,
                lifetime_years=arguments.lifetime_years,
                earliest_year=arguments.earliest_year,
            )


def _cost_per_circuit(kind: str, branches: pd.DataFrame, each: float, per_km: float | None) -> Any:
    if kind == "line" and per_km:
        return each + per_km * pd.to_numeric(branches["length_km"], errors="coerce")
    return each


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
