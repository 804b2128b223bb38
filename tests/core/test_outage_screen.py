"""A rule found for one outage is reused for another only where it really holds."""

import pandapower as pp

import pp_robust_tep as tep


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
