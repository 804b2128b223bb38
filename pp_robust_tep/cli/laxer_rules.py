"""Where a test of a plan asks less than the run that made it."""

import math
import sys

from pandapower import pandapowerNet

from pp_robust_tep.cli.terminal import tell
from pp_robust_tep.net.results.terms import contingencies_of_run
from pp_robust_tep.options import Contingencies

_STRICTEST_FIRST = ("balance", "trip", "skip")
_ROUNDING = 1e-9  # a stored percentage has been a factor, and has been through a file


def warn_of_laxer_rules(solved: pandapowerNet, tested: Contingencies | None) -> None:
    if (planned := contingencies_of_run(solved)) is None:
        return
    if tested is None:
        tell("warning", "the plan was made to survive outages, but this test has none")
    elif flags := [*_outages_left_out(planned, tested), *_limits_eased(planned, tested)]:
        advice = f"to test it as it was planned, give {' '.join(flags)}"
        tell("warning", f"this test is laxer than the rules that the plan was made under; {advice}")


def _outages_left_out(planned: Contingencies, tested: Contingencies) -> list[str]:
    kinds = {
        "--contingencies n-1": ("lines", "trafos", "trafos3w", "impedances"),
        "--generator-outages": ("gens", "sgens"),
        "--dcline-outages": ("dclines",),
    }
    flags = [
        flag
        for flag, names in kinds.items()
        if any(getattr(planned, name) and not getattr(tested, name) for name in names)
    ]
    return flags + ["--groups FILE"] * bool(set(planned.groups or ()) - set(tested.groups or ()))


def _limits_eased(planned: Contingencies, tested: Contingencies) -> list[str]:
    names, flags = ["emergency_rating_percent"], []
    if not tested.preventive:  # which is stricter than any limit on these steps
        names += ["short_term_rating_percent", "redispatch_percent", "max_shedding_mw"]
        flags += ["--preventive"] * planned.preventive
    for name in names:
        if _room(getattr(tested, name)) > _room(limit := getattr(planned, name)) + _ROUNDING:
            value = limit if isinstance(limit, str) else f"{limit:.10g}"
            flags.append(f"--{name.replace('_', '-')} {value}")
    if _STRICTEST_FIRST.index(tested.islanding) > _STRICTEST_FIRST.index(planned.islanding):
        flags.append(f"--islanding {planned.islanding}")
    return flags


def _room(limit: float | str | None) -> float:
    """Columns alone leave some elements free: more room than any number, and less than no limit."""
    return math.inf if limit is None else sys.float_info.max if isinstance(limit, str) else limit
