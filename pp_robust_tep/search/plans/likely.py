"""What a step is likely to gain: the reasoning of `proof.master.gains`, at today's angles."""

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.conditions import INTACT
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.proof.master.benders import Outcome
from pp_robust_tep.proof.master.gains import Gains, Prices, prices_of
from pp_robust_tep.recourse.block import TOLERANCE_MW
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.search.rules.participation import ParticipationProgram


def of_outcome(gains: Gains, outcome: Outcome) -> Floats:
    """By binary."""
    stages, stage, dispatch = outcome.stages, outcome.operation.stage, outcome.dispatch
    grids = prices_of(stages, [(stage, dispatch)], outcome.root)
    by_state = gains.of_links(stage, dispatch, grids)
    for prices in grids:
        place = stage.links.get(prices.condition)
        y = dispatch.y if place is None else dispatch.y[place.columns]
        by_state += _by_state(gains, stages, prices, y, dispatch.point)
    return by_state.clip(-1e300, 1e300) @ gains.holds[:, :-1]


def of_rule(gains: Gains, stages: Stages, program: ParticipationProgram) -> Floats:
    """Limits × binaries, in MW of the program's violation."""
    stage, by_state = program.stage, [np.zeros(gains.holds.shape[0])]
    for cut, share, violation_mw in program.priced_cuts():
        if (
            cut.family < len(stage.lazy)
            and (branches := stage.lazy[cut.family].branches) is not None
        ):
            condition, y = stage.owner(cut.family, cut.row) or INTACT, program.rule.at(cut.point)
            network, limited = branch_limits_of(stages.of(condition)).network, branches[[cut.row]]
            price = np.array([[-cut.sign * share]])
            nodes = price @ network.ptdf(network.branches.searchsorted(limited))
            prices = Prices(
                condition, stages.topology.circuits, network.all_circuits, nodes, limited, price
            )
            y = y if condition == INTACT else y[stage.links[condition].columns]
            # Relief beyond a row's own overload is of little use, and is overstated besides.
            most_mw = 2 * violation_mw if violation_mw > TOLERANCE_MW else program.violation_mw
            by_state.append(_by_state(gains, stages, prices, y, cut.point).clip(-1e300, most_mw))
    return np.array(by_state) @ gains.holds[:, :-1]


def _by_state(gains: Gains, stages: Stages, prices: Prices, y: Floats, point: Floats) -> Floats:
    condition, corridors, own = prices.condition, gains.corridors, gains.branch
    per_rad = gains.per_rad(prices, gains.topology.after(condition.outage).choices.circuits)[0]
    across_rad, steered = np.full(corridors.count, np.nan), gains.grid.branches.is_steered
    # A circuit that takes the place of a lost one carries about what that did.
    for limits in map(branch_limits_of, map(stages.of, dict.fromkeys([INTACT, condition]))):
        network, flow_mw = limits.network, limits.values(y, point) + limits.base_flow_mw
        there = network.branches[is_there := (network.circuits > 0) & ~steered[network.branches]]
        angle_rad = flow_mw[is_there] / network.circuits[is_there] / corridors.mw_per_rad[there]
        across_rad[corridors.of_branch[there]] = angle_rad + corridors.shift_rad[there]
    # On a new route, hope for its full rating in the direction that helps.
    low_rad, high_rad = range_rad = gains.range_rad(condition.ratings)
    known_rad = np.where(steered[own], np.nan, across_rad[corridors.of_branch[own]])
    angle_rad = np.where(
        np.isnan(known_rad), np.where(per_rad > 0, high_rad[own], low_rad[own]), known_rad
    )
    by_choice = per_rad * np.where(per_rad == 0, 0.0, angle_rad - corridors.shift_rad[own])
    old, new = gains.topology.upgrades.old, gains.topology.upgrades.new
    price = np.bincount(prices.limited, np.abs(prices.limits[0]), len(steered))[old]
    with np.errstate(invalid="ignore"):
        more_rad = np.nan_to_num(
            np.diff(range_rad[:, new] - range_rad[:, old], axis=0)[0] / 2, posinf=1e9
        )
    return np.append(
        by_choice, price * more_rad * np.abs(prices.circuits * corridors.mw_per_rad)[old]
    )
