"""The copper plate's cost, and the gap that counts from it."""

import math

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep import tuning
from tests import oracle
from tests.acceptance.checks import alternating_case, close_to, first, solve
from tests.feeders import feeder, offer

KA_PER_MW = 1 / (110 * 3**0.5)


def two_towns(rating_mw=50, square=0.0):
    """Cheap power at bus 0; dear power and 100 ± 20 MW of load at bus 1."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200)
    pp.create_poly_cost(net, 0, "ext_grid", 10, cp2_eur_per_mw2=square)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_load(net, 1, 100)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 10, 0, rating_mw * KA_PER_MW)
    tep.create_parallel_candidates(net, [0], 5_000)
    tep.create_budget_uncertainty(net, 1, deviation_percent=20)
    return net


@pytest.mark.parametrize("method", ["affine", "exact", "sdp"])
def test_the_copper_plate_serves_the_peak_from_the_cheapest_plant(method):
    summary = tep.run(two_towns(), operating_hours=10, method=method, grid_gap=0.01)
    assert summary.copper_plate_cost == close_to(10 * 120 * 10)
    assert summary.objective == close_to(5_000 + 10 * (100 * 10 + 20 * 30), rel=1e-3)
    assert summary.status == "optimal"
    assert summary.grid_gap <= 0.01


@pytest.mark.parametrize("options", [{}, {"grid_gap": 0.01}, {"operating_hours": 0}])
@pytest.mark.parametrize("square", [0.0, 0.05])
def test_a_grid_that_is_in_nobodys_way_has_no_grid_gap(square, options):
    summary = tep.run(two_towns(rating_mw=500, square=square), **options)
    assert (summary.status, summary.grid_gap) == ("optimal", 0)
    assert summary.objective == close_to(summary.copper_plate_cost)


def test_the_error_of_a_curved_cost_does_not_take_the_grid_gap_beyond_the_whole():
    """A year's fuel dwarfs the one line, which is all that the grid costs."""
    net = feeder(150, 100, prices=(10,))
    net.poly_cost["cp2_eur_per_mw2"] = 0.01
    offer(net, 100, 100)
    summary = tep.run(net, operating_hours=8760)
    assert summary.investment_cost == 100
    assert 0 <= summary.grid_gap <= 1


def test_islands_are_merged_too():
    net = two_towns()
    net.line["in_service"] = net.candidate_line["in_service"] = False
    summary = solve(net)
    assert (summary.copper_plate_cost, summary.objective) == (close_to(1_200), close_to(3_600))


def test_the_dearest_hour_need_not_be_that_with_least_power_on_offer():
    """Either 20 MW of free wind fail, or 10 MW that earn a subsidy."""
    net = two_towns(rating_mw=500)
    for mw in (20, 10):
        wind = pp.create_sgen(net, 1, mw, min_p_mw=0, max_p_mw=mw, controllable=True)
    pp.create_poly_cost(net, wind, "sgen", -50)
    net.uncertainty_set["in_service"] = False
    tep.create_budget_uncertainty(net, 1, deviation_percent=100, element_type="sgen")
    assert solve(net).copper_plate_cost == close_to((100 - 20) * 10)


def test_a_copper_plate_that_earns_without_end_gives_no_grid_gap():
    net = two_towns()
    net.ext_grid[["min_p_mw", "max_p_mw"]] = math.nan
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1), "ext_grid", 20)
    summary = solve(net)
    assert math.isnan(summary.copper_plate_cost) and math.isnan(summary.grid_gap)
    with pytest.raises(tep.InputError, match=r"grid_gap.*max_p_mw"):
        solve(net, grid_gap=0.1)


@pytest.mark.parametrize("wrong", [-0.1, 1, "5%", True])
def test_a_wrong_grid_gap_is_refused(wrong):
    with pytest.raises(tep.InputError, match="grid_gap"):
        tep.run(two_towns(), grid_gap=wrong)


@pytest.mark.parametrize("choices_in_extensive_form", [0, 450])
@pytest.mark.parametrize("seed", first(6, range(60)))
def test_optimal_is_within_the_grid_gap_of_enumeration(
    monkeypatch, seed, choices_in_extensive_form
):
    monkeypatch.setattr(tuning, "CHOICES_IN_EXTENSIVE_FORM", choices_in_extensive_form)
    case = alternating_case(seed, strength=1.5)
    best = oracle.optimum(case, method="affine", shedding_cost=300)
    found = solve(oracle.to_net(case), grid_gap=0.05, gap=0.9, shedding_cost=300)
    added = found.objective - found.copper_plate_cost
    assert found.status == "optimal"
    assert found.copper_plate_cost - 1e-6 <= best.objective <= found.objective + 1e-6
    assert found.objective - best.objective <= 0.05 * added + 1e-6
    assert found.grid_gap * added == close_to(found.objective - found.lower_bound)


def test_the_progress_bar_shows_both_gaps_and_the_money(capsys):
    tep.run(two_towns(), operating_hours=10, progress=True)
    assert "gap 0.000%, grid gap 0.00%; 0 open, 5,000 invested" in capsys.readouterr().err
