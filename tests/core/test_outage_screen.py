"""A rule found for one outage is reused for another only where it really holds."""

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.api.posing import read_problems
from pp_robust_tep.model.flows.circuits import branch_limits_of
from pp_robust_tep.model.rule import Rule
from pp_robust_tep.options import Settings
from pp_robust_tep.proof.outages import OutageVerifier
from pp_robust_tep.search.infeasibility import fullest_grid
from tests import oracle


def test_the_rule_for_a_lost_generator_clears_no_line_outage():
    """With its must-run generator at bus 1, the grid needs both lines; without it, neither."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_load(net, 0, 100)
    pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=200, slack=True)
    pp.create_gen(net, 1, 0, min_p_mw=80, max_p_mw=90)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, 50 / (110 * 3**0.5), parallel=2)
    checked = tep.check_security(net, tep.Contingencies(gens=[1]))
    status = dict(zip(checked.element_type, checked.status, strict=True))
    assert status == {"intact": "secure", "gen": "secure", "line": "fails"}


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_rule_has_quick_outer_ranges_after_every_outage(seed):
    """Without them, each radial outage of a large grid would take a pass over all branches."""
    net = oracle.to_net(oracle.random_case(seed, "wind"))
    spur = pp.create_bus(net, net.bus.vn_kv[0])
    pp.create_line_from_parameters(net, 0, spur, 1, 0, 10, 0, 1)
    settings = Settings(contingencies=tep.Contingencies(gens=True, sgens=True, islanding="trip"))
    (problem,) = read_problems(net, settings).values()
    stages, points, rng = (
        fullest_grid(problem),
        problem.uncertainty.set,
        np.random.default_rng(seed),
    )
    count = len(problem.grid.units)
    rule = Rule(rng.normal(size=count), rng.normal(size=(count, points.dimension)))
    verifier = OutageVerifier(stages, rule)
    for condition in stages.conditions:
        limits = branch_limits_of(stages.of(condition.without_lost_load()))
        middle = limits.values(rule.level, np.zeros(points.dimension))
        swing = verifier.outer_swings(None, limits)
        flows = [limits.values(rule.at(vertex), vertex) for vertex in points.vertices()]
        assert (middle + swing[0] <= np.min(flows, axis=0) + 1e-9).all()
        assert (middle + swing[1] >= np.max(flows, axis=0) - 1e-9).all()
