"""What `security` tests: each year and state of a net, as it stands or with its plan."""

import time
from argparse import Namespace
from concurrent.futures import Executor
from typing import Any

from pandapower import pandapowerNet

from pp_robust_tep.cli.laxer_rules import warn_of_laxer_rules
from pp_robust_tep.cli.security import Checked, Checks
from pp_robust_tep.cli.study import contingencies, load_net, with_flags
from pp_robust_tep.cli.terminal import tell
from pp_robust_tep.errors import option_error
from pp_robust_tep.net.adapters.choice import chosen_snapshots
from pp_robust_tep.net.adapters.snapshots import PLAIN, net_in, read_snapshots
from pp_robust_tep.net.results.apply import apply_plan
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.today import check_as_a_whole

_NO_TIME_S = 1e-9
"""A limit must be positive; this one leaves every row undecided."""


def run_checks(
    arguments: Namespace, executor: Executor | None
) -> tuple[Checks, Contingencies | None]:
    net, when = load_net(arguments), (arguments.year, arguments.operating_state)
    options = {
        "method": arguments.method or "affine",
        "time_limit_s": arguments.time_limit_s,
        "progress": arguments.progress,
        "executor": executor,
    }
    if not arguments.with_plan:
        if len(net.get("res_tep", ())):
            tell(
                "warning", "the net holds a plan, which is not built in this test; --with-plan does"
            )
        return _checked(net, arguments, when, options)
    if (snapshots := read_snapshots(net, warns=False)) == [PLAIN]:
        checks, outages = _checked(apply_plan(net), arguments, when, options)
        warn_of_laxer_rules(net, outages)
        return checks, outages
    if arguments.periods or arguments.operating_states or arguments.uncertainty_state:
        raise option_error("with_plan", "a schedule is tested in its own periods and states")
    checks, start = {}, time.monotonic()
    for own in chosen_snapshots(net, snapshots, *when):
        built = apply_plan(net, year=own.year, operating_state=own.operating_state)
        found, outages = _checked(built, arguments, (None, None), options)
        checks[own] = found[PLAIN]
        if arguments.time_limit_s is not None:
            left_s = arguments.time_limit_s - (time.monotonic() - start)
            options["time_limit_s"] = max(left_s, _NO_TIME_S)
    warn_of_laxer_rules(net, outages)
    return checks, outages


def _checked(
    net: pandapowerNet, arguments: Namespace, when: tuple[Any, Any], options: dict[str, Any]
) -> tuple[Checks, Contingencies | None]:
    net = with_flags(net, arguments, arguments.kappa, arguments.alpha)
    outages = contingencies(net, arguments)
    table = check_as_a_whole(net, outages, year=when[0], operating_state=when[1], **options)
    chosen = chosen_snapshots(net, read_snapshots(net, warns=False), *when)
    part = table["element_type"].eq("intact").cumsum()  # each begins with the intact grid
    table = table.drop(columns=["year", "operating_state"], errors="ignore")
    checks = {
        own: Checked(net_in(net, own), table[part == count].reset_index(drop=True))
        for count, own in enumerate(chosen, 1)
    }
    return checks, outages
