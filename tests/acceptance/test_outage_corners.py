"""Outages that cut off nothing, a part of a load, or no link, on paper."""

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import close_to
from tests.acceptance.test_cautions import told
from tests.feeders import circuit, feeder, offer


def add_spur(net):
    """From bus 0 to a new bus, which is returned."""
    bus = pp.create_bus(net, 110)
    net.line.loc[pp.create_line_from_parameters(*circuit(net, 200, x_ohm=2)), "to_bus"] = bus
    return bus


def cut_off_mw(net, **outages):
    tep.run(net, contingencies=tep.Contingencies(candidates=False, islanding="trip", **outages))
    return net.res_contingency.cut_off_mw.item()


@pytest.mark.parametrize("islanding", ["trip", "balance"])
def test_the_loss_of_a_spur_to_an_empty_bus_frees_no_unit(islanding):
    """A new line makes the spur a second path. Without it, only 60 of 90 MW can come in."""
    net = feeder(90, 60, prices=(1, 10))
    onward = offer(net, 100, 5, x_ohm=2, min_circuits=1)
    net.candidate_line.loc[onward, "from_bus"] = add_spur(net)
    rules = tep.Contingencies(lines=[1], candidates=False, preventive=True, islanding=islanding)
    assert tep.run(net, contingencies=rules).objective == close_to(60 + 30 * 10 + 5)


def test_an_sgen_without_power_in_a_group_frees_no_unit():
    net = feeder(100, 60, 60, prices=(10, 50))
    groups = {"bay": [("line", 0), ("sgen", pp.create_sgen(net, 1, 0))]}
    rules = tep.Contingencies(lines=False, groups=groups, preventive=True)
    assert tep.run(net, contingencies=rules).objective == close_to(60 * 10 + 40 * 50)


def test_load_that_a_new_line_still_serves_is_not_cut_off():
    net = feeder(150, 200)
    pp.create_load(net, 0, 300)
    offer(net, 100, 1, min_circuits=1)
    assert cut_off_mw(net) == close_to(150 - 100)


def test_what_is_cut_off_adds_up_over_an_island_and_a_part_on_a_weak_line():
    net = feeder(150, 200)
    pp.create_loads(net, [0, add_spur(net)], [300, 10])
    offer(net, 20, 1, x_ohm=40, min_circuits=1)
    tower = {"tower": [("line", 0), ("line", 1)]}
    assert cut_off_mw(net, lines=False, groups=tower) == close_to(10 + 150 - 20)


def test_a_controllable_load_is_cut_off_too():
    net = feeder(10, 100)
    pp.create_load(net, 0, 300)
    pp.create_load(net, 1, 30, controllable=True, min_p_mw=30, max_p_mw=30)
    assert cut_off_mw(net) == close_to(10 + 30)


@pytest.mark.parametrize(
    ("rules", "investment", "is_told"),
    [
        ("n-1", 1000, True),
        (tep.Contingencies(dclines=[]), 1000, False),
        (tep.Contingencies(dclines=True), 1000, False),
        (tep.Contingencies(groups={"route": [("dcline", 0), ("line", 0)]}), 2000, False),
    ],
)
def test_a_run_tells_of_a_link_that_it_spares_unasked(rules, investment, is_told):
    """The link carries 100 of 150 MW, and so does each line."""
    net = feeder(150, 100)
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=100)
    offer(net, 100, 1000, max_circuits=2)
    summary, messages = told(lambda: tep.run(net, contingencies=rules))
    assert summary.investment_cost == investment
    assert ["DC link is never lost" in message for message in messages] == [True] * is_told
