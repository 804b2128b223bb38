"""The table of `check_security`, for the terminal, for files and as JSON."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.cli.terminal import aligned
from pp_robust_tep.net.adapters.reading import read_net
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.schedule import joined
from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.net.results.summary import limits_in_words
from pp_robust_tep.options import Contingencies
from pp_robust_tep.reporting.markup import counted, power
from pp_robust_tep.reporting.outages import Places, losing_load, verdict_on, worst_first

_MOST_FAILURES = 15
_MOST_NAMED = 3
_SAME_MW = 1e-9
_NEXT_STEP = (
    "For a plan, run solve with --candidates FILE or --parallel-candidates COST. "
    "It plans for outages only with --contingencies."
)


class Checked(NamedTuple):
    """One operating state of one period: the net as it is then, and its rows of the check."""

    net: pandapowerNet
    table: pd.DataFrame


Checks = dict[Snapshot, Checked]


def describe_security(checks: Checks, rules: Contingencies | None) -> str:
    """A verdict for each year and state, and the worst of them in full."""

    def gravity(snapshot: Snapshot) -> tuple[float, int, float]:
        table = checks[snapshot].table
        shortfall_mw, cut_off_mw = table[["shortfall_mw", "cut_off_mw"]].fillna(0).max()
        return shortfall_mw, table["status"].isin(["undecided", "conflict"]).sum(), cut_off_mw

    worst = max(reversed(checks), key=gravity)
    lines = []
    if len(checks) > 1:
        rows = [[when.label, f"the grid {verdict_on(own.table)}"] for when, own in checks.items()]
        lines = [*aligned(rows, numeric=()), ""]
    subject = f"In {worst.label}, the grid" if worst.label else "The grid"
    return "\n".join([*lines, _described(subject, *checks[worst], rules)])


def security_tables(checks: Checks) -> dict[str, pd.DataFrame]:
    """Flat tables: a row per outage, worst first, and a row per element of a failing demand."""
    parts = {when: _tables(*own) for when, own in checks.items()}
    return {
        name: joined({when: own[name] for when, own in parts.items()}, checks)
        for name in ("security", "security_demand")
    }


def security_records(checks: Checks) -> list[dict[str, Any]]:
    return [
        record
        | ({"year": when.year, "operating_state": when.operating_state} if when.label else {})
        for when, own in checks.items()
        for record in _records(*own)
    ]


def _described(
    subject: str, net: pandapowerNet, check: pd.DataFrame, rules: Contingencies | None
) -> str:
    """The verdict, the counts behind it, the worst failures, and what to try next."""
    places, failures = Places(net), worst_first(check)
    figures = _figures(net, check, places) | (_rules_tested(rules) if rules else {})
    lines = [f"{subject} {verdict_on(check)}", *(f"  {k:<12} {v}" for k, v in figures.items())]
    rows = [
        [
            places.label(row.element_type, row.element),
            power(row.shortfall_mw - row.surplus_mw),
            power(row.surplus_mw),
            places.listed(row.limiting, _MOST_NAMED) or "the grid splits" * row.islanding,
        ]
        for row in failures.head(_MOST_FAILURES).itertuples()
    ]
    if rows:
        lines += ["", "Failures, worst first, each at the worst demand found:"]
        header = ["lost", "unserved MW", "surplus MW", "in the way"]
        lines += [f"  {line}" for line in aligned([header, *rows], numeric=(1, 2))]
    if hidden := len(failures) - len(rows):
        lines.append(f"  and {hidden:,} more; --output DIR writes them all")
    if rules is not None and rules.islanding == "balance" and failures["islanding"].any():
        lines += [
            "",
            f"The grid splits in {failures['islanding'].sum():,} of the failures. --islanding trip "
            "lets the part cut off be lost; --islanding skip leaves such outages out.",
        ]
    if rows:
        lines += ["", _NEXT_STEP]
    return "\n".join(lines)


def _tables(net: pandapowerNet, check: pd.DataFrame) -> dict[str, pd.DataFrame]:
    places, failures = Places(net), worst_first(check)
    rest = check.drop(index=failures.index)
    is_settled = ~rest["status"].isin(["undecided", "conflict"])
    table = pd.concat([failures, rest[~is_settled], rest[is_settled]], ignore_index=True)
    keys = element_keys(table)
    demand = [
        (*key, *element, p_mw)
        for key, own in zip(keys, _off_the_reference(net, table), strict=True)
        for element, p_mw in own.items()
    ]
    table.insert(0, "lost", [places.label(*key) for key in keys])
    table["limiting"] = [places.listed(own, len(own)) for own in table["limiting"]]
    columns = ["outage_type", "outage", "element_type", "element", "p_mw"]
    return {
        "security": table.drop(columns="demand"),
        "security_demand": pd.DataFrame(demand, columns=columns),
    }


def _records(net: pandapowerNet, check: pd.DataFrame) -> list[dict[str, Any]]:
    records = check.to_dict("records")
    for record, demand in zip(records, _off_the_reference(net, check), strict=True):
        record["limiting"] = [{"element_type": k, "element": i} for k, i in record["limiting"]]
        record["demand"] = [
            {"element_type": k, "element": i, "p_mw": p_mw} for (k, i), p_mw in demand.items()
        ]
    return records


def _figures(net: pandapowerNet, check: pd.DataFrame, places: Places) -> dict[str, str]:
    outages, counts = check.iloc[1:], Counter(check["status"].iloc[1:])
    figures = {
        "demand": "every case in the uncertainty set"
        if len(read_net(net).grid.uncertain)
        else "as given, with no uncertainty; --kappa and --deviation, or --samples, add a set",
        "intact": check["status"].iloc[0],
    }
    figures |= {status: f"{counts[status]:,}" for status in ("secure", "fails") if len(outages)}
    if len(losing := losing_load(outages)):
        figures["secure"] += (
            f"; load is cut off by {counted(len(losing), 'outage')}, up to "
            f"{power(losing['cut_off_mw'].iloc[0])} MW by {places.label(*element_keys(losing)[0])}"
        )
    if conflicting := element_keys(check[check["status"] == "conflict"]):
        figures["conflict"] = (
            f"{len(conflicting):,}: {places.listed(conflicting, _MOST_NAMED)}; "
            "each holds alone, but no one dispatch survives them together"
        )
    if counts["skipped"]:
        figures["skipped"] = f"{counts['skipped']:,} that would split the grid: not tested"
    if undecided := element_keys(check[check["status"] == "undecided"]):
        figures["undecided"] = (
            f"{len(undecided):,}: {places.listed(undecided, _MOST_NAMED)}; "
            "--method exact, or more time, decides more"
        )
    return figures


def _rules_tested(rules: Contingencies) -> dict[str, str]:
    ratings = f"{rules.emergency_rating_percent:g}% of normal after an outage, or a branch's own"
    limits = limits_in_words(
        rules.short_term_rating_percent, rules.redispatch_percent, rules.max_shedding_mw
    )
    if rules.preventive:
        limits = {"redispatch": "none after the loss of a branch"}
    return {"ratings": ratings, **limits, "islanding": rules.islanding}


def _off_the_reference(
    net: pandapowerNet, check: pd.DataFrame
) -> list[dict[tuple[str, int], float]]:
    """Each row's demand, without the many elements that stand at their reference."""
    uncertain = read_net(net).grid.uncertain
    keys = zip(uncertain.element_type.tolist(), uncertain.element.tolist(), strict=True)
    reference_mw = dict(zip(keys, uncertain.reference_mw.tolist(), strict=True))
    return [
        {key: p_mw for key, p_mw in demand.items() if abs(p_mw - reference_mw[key]) > _SAME_MW}
        for demand in check["demand"]
    ]
