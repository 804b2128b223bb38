"""The snapshots that a caller names by `year=` and `operating_state=`."""

from collections.abc import Sequence
from numbers import Real

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.net.tables.rows import Findings
from pp_robust_tep.net.tables.years import read_periods


def chosen_snapshots(
    net: pandapowerNet, snapshots: Sequence[Snapshot], year: object, operating_state: object
) -> list[Snapshot]:
    """Of the net's own. None stands for all, and any year of a period names it."""
    return _chosen(net, snapshots, year, operating_state, Findings())


def chosen_snapshot(
    net: pandapowerNet, snapshots: Sequence[Snapshot], year: object, operating_state: object
) -> Snapshot:
    """The last period has the whole plan, so it is the default. No state stands for the others."""
    findings = Findings()
    if operating_state is None and len(names := _state_names(snapshots)) > 1:
        message = f"the net has several, so name one of {', '.join(map(repr, names))}"
        findings.refuse_argument("operating_state", message)
    return _chosen(net, snapshots, year, operating_state, findings)[-1]


def _chosen(
    net: pandapowerNet,
    snapshots: Sequence[Snapshot],
    year: object,
    state: object,
    findings: Findings,
) -> list[Snapshot]:
    first_year = None if year is None else _first_year(net, year, findings)
    names = _state_names(snapshots)
    if state is not None and not (isinstance(state, str) and state in names):
        known = ", ".join(map(repr, names)) or "none"
        findings.refuse_argument(
            "operating_state", f"the net has no state {state!r}; it has {known}"
        )
    findings.raise_problems()
    return [
        own
        for own in snapshots
        if first_year in (None, own.year) and state in (None, own.operating_state)
    ]


def _state_names(snapshots: Sequence[Snapshot]) -> list[str]:
    names = (own.operating_state for own in snapshots)
    return list(dict.fromkeys(name for name in names if name is not None))


def _first_year(net: pandapowerNet, year: object, findings: Findings) -> int | None:
    periods = zip(*read_periods(in_current_format(net), findings), strict=True)
    spans = [range(int(first), int(first + n_years)) for first, n_years in periods]
    for span in spans:
        if isinstance(year, Real) and year in span:
            return span.start
    known = ", ".join(f"{span[0]} to {span[-1]}" if span[1:] else str(span[0]) for span in spans)
    findings.refuse_argument("year", f"no period has {year!r}; the net has {known or 'none'}")
    return None
