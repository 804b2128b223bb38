"""The report's tables on the operation of one moment. Each is bounded in size."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.results.stored import (
    dispatch_results,
    element_keys,
    first_row,
    has_rule,
    is_shifter,
    result_table,
    uncertain_results,
)
from pp_robust_tep.net.tables.schema import SHIFT_COLUMNS
from pp_robust_tep.plotting.rule import rule_excerpt
from pp_robust_tep.plotting.scene import Scene
from pp_robust_tep.reporting.links import Links
from pp_robust_tep.reporting.markup import (
    Html,
    join,
    left_out,
    note,
    number,
    table,
    tag,
)

_MOST_ROWS = 25
_MOST_BRANCHES = 10
_MOST_SOURCES = 12


def binding_part(net: pandapowerNet, scene: Scene, links: Links) -> Html:
    return join([_demands(net, links), _branches(net, scene, links)])


def rule_part(net: pandapowerNet, links: Links) -> Html:
    units = dispatch_results(net)
    if not len(units):
        return tag("p", "Nothing is dispatched.")
    units = units.assign(swing=units["max_p_mw"] - units["min_p_mw"], power=units["p_mw"].abs())
    units = units[(units["element_type"] != "shedding") | (units["max_p_mw"] > 1e-6)]
    is_idle = (units["element_type"] == "candidate_dcline") & (units["swing"] + units["power"] == 0)
    units = units[~is_idle & ~is_shifter(units)]
    shown = units.sort_values(["swing", "power"], ascending=False).head(_MOST_ROWS).sort_index()
    rows = [
        [links.to(key), *map(number, powers)]
        for key, powers in zip(
            element_keys(shown), shown[["p_mw", "min_p_mw", "max_p_mw"]].to_numpy(), strict=True
        )
    ]
    intro = "The output at the reference demand, and its range over the whole set."
    if not has_rule(net):
        intro = (
            "No linear rule was found for this plan: dispatch must be optimised for each case. "
            "The ranges cover the critical scenarios only."
        )
    return join(
        [
            tag("p", intro),
            table(
                ["Element", "Reference (MW)", "Lowest (MW)", "Highest (MW)"],
                rows,
            ),
            left_out(len(shown), len(units), "that move most"),
            _slopes(net),
            _shifts(net, links),
        ]
    )


def _shifts(net: pandapowerNet, links: Links) -> Html:
    units = dispatch_results(net)
    degrees = units.reindex(columns=["shift_degree", *SHIFT_COLUMNS]).dropna()
    if not len(degrees):
        return Html()
    keys = element_keys(units.loc[degrees.index])
    rows = zip(keys, degrees.to_numpy(), strict=True)
    header = ["Transformer", "Reference (°)", "Lowest (°)", "Highest (°)"]
    return join(
        [
            tag("h3", "Phase shifters"),
            table(header, ([links.to(key), *(number(d, 2) for d in own)] for key, own in rows)),
            note("Their rule is in the result files.") if has_rule(net) else "",
        ]
    )


def _slopes(net: pandapowerNet) -> Html:
    excerpt = rule_excerpt(net, _MOST_ROWS, _MOST_SOURCES)
    if not excerpt.mw_per_mw.size:
        return Html()
    reach = max(float(np.abs(excerpt.mw_per_mw).max()), 1e-9)

    def cell(slope: float) -> Html:
        look = (
            f"slope {'down' if slope < 0 else 'up'}-{int(np.ceil(4 * abs(slope) / reach - 0.05))}"
        )
        return tag("span", number(slope, 3), class_=look)

    slopes = zip(excerpt.elements, excerpt.mw_per_mw, strict=True)
    intro = (
        "Start from the reference output. For each MW that a column's element is above its own "
        "reference, add the figure in that column."
    )
    return join(
        [
            tag("h3", "The rule"),
            tag("p", intro),
            table(["MW per MW", *excerpt.sources], ([n, *map(cell, row)] for n, row in slopes)),
            note(f"Shown: {excerpt.note}. All are in the result files.") if excerpt.note else "",
        ]
    )


def _demands(net: pandapowerNet, links: Links) -> Html:
    uncertain = uncertain_results(net)
    if not len(uncertain):
        return Html()
    columns = ["scenario", "element_type", "element", "p_mw"]
    scenarios = result_table(net, "res_tep_scenario", columns)
    keys, reference_mw = element_keys(uncertain), uncertain["reference_p_mw"].to_numpy(float)
    p_mw = scenarios.pivot(index=columns[1:3], columns="scenario", values="p_mw").loc[keys]
    change_mw = p_mw.to_numpy(float) - reference_mw[:, None]
    most_mw = np.abs(change_mw).max(axis=1)
    shown = np.sort(np.argsort(-most_mw, kind="stable")[:_MOST_ROWS])
    if len(shown) < len(keys):
        shown = shown[most_mw[shown] > 0]
    rows = [
        [links.to(keys[i]), number(reference_mw[i]), *map(_signed, change_mw[i])] for i in shown
    ]
    names = ["Dearest", *(f"Scenario {i}" for i in range(1, change_mw.shape[1]))]
    intro = "The critical scenarios that the search met, as changes in MW from the reference."
    return join(
        [
            tag("h3", "Binding demands"),
            tag("p", intro),
            table(["Element", "Reference (MW)", *names], rows),
            left_out(len(shown), len(keys), "that change most"),
        ]
    )


def _branches(net: pandapowerNet, scene: Scene, links: Links) -> Html:
    rated = [route for route in scene.routes if pd.notna(route.loading_percent)]
    if not rated:
        return Html()
    shown = sorted(rated, key=lambda r: -r.loading_percent)[:_MOST_BRANCHES]
    rows = [[links.to((r.element_type, r.element)), number(r.loading_percent)] for r in shown]
    return join(
        [
            tag("h3", "Most loaded branches"),
            table(["Branch", f"{loading_name(net)} (%)"], rows),
            left_out(len(shown), len(rated), "most loaded"),
        ]
    )


def loading_name(net: pandapowerNet) -> str:
    name = "Worst loading" if has_rule(net) else "Loading in the critical scenarios"
    return name if first_row(net)["contingencies"] == "none" else f"{name}, intact grid"


def _signed(change_mw: float) -> str:
    return f"{change_mw:+,.1f}" if abs(change_mw) >= 0.05 else "0"
