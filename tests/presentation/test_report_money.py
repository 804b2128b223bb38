"""Every sum in the report says what it is, and rounded figures agree."""

from decimal import Decimal
from random import Random

import pandapower as pp
import presented_nets as nets
import pytest

import pp_robust_tep as tep
from pp_robust_tep.reporting.figures import added_up, at_least, headline

QUICK = {"security_time_limit_s": 0, "appraisal_time_limit_s": 0}
SIZES = {"": 1, "million": 10**6, "billion": 10**9, "trillion": 10**12}


def three_lines(lifetime_years):
    net = nets.spur()
    net.candidate_line["in_service"] = False
    tep.create_parallel_candidates(net, [0, 1, 2], 100, min_circuits=1)
    net.candidate_line["lifetime_years"] = [None, *lifetime_years]
    pp.create_poly_cost(net, 0, "ext_grid", 0.001)
    net["tep_currency"] = "<b>kr"
    return net


def test_capital_yearly_and_discounted_costs_are_told_apart(read):
    net = three_lines([40] * 3)
    tep.create_period(net, 2030, 15)
    tep.run(net, discount_rate=0.05, operating_hours=8760)
    text = read(net, **QUICK)
    # 100 are 5.8278 a year for 40 years, 15 years weigh 10.8986, and an hour costs 0.12.
    for words in (
        "3 projects, for a capital cost of 300 <b>kr.",
        "Capital cost 300 <b>kr paid once, not discounted",
        "Investment, as annuities 191 <b>kr discounted over 2030–2044",
        "Operation, at most 11,457 <b>kr discounted over 2030–2044",
        "Total, at most 11,648 <b>kr discounted over 2030–2044",
        "Capital cost (<b>kr) Cost (<b>kr a year) Cost (<b>kr discounted over 2030–2044)",
        "2030 1 100 5.828 63.52 Total 3 300 17.484 190.56",
    ):
        assert words in text


def test_a_yearly_price_says_so_and_capital_counts_only_where_it_is_known(read):
    net = three_lines([20, None, None])
    tep.run(net, operating_hours=8760, shedding_cost=500)
    text = read(net, **QUICK)
    for words in (
        "3 projects, for 205 <b>kr a year.",
        "Capital cost 100 <b>kr paid once, not discounted, for 1 of the 3 projects",
        "Investment 205 <b>kr a year Operation, at most 1,052 <b>kr a year",
        "For 2 projects, the input gives no lifetime, so each price is taken as a yearly cost.",
        "1 – 100 Total 3 100 205",
        "shed at 500 <b>kr per MWh",
    ):
        assert words in text


def test_free_operation_gets_no_figure(read):
    net = nets.spur()
    net.candidate_line["min_circuits"] = 1
    pp.create_poly_cost(net, 0, "ext_grid", 0)
    tep.run(net, operating_hours=8760)
    text = read(net, **QUICK)
    assert "Investment 7 a year The input" in text and "Operation costs nothing." in text


@pytest.mark.filterwarnings("ignore:.*had no meaning in format 1")
def test_a_lifetime_that_an_old_format_sets_aside_makes_no_capital_cost(read):
    net = nets.garver()
    net["tep_format_version"], net.candidate_line["lifetime_years"] = 1, 40.0
    assert "Investment 100 at the prices entered" in (text := read(net, **QUICK))
    assert "Capital cost" not in text


def value_of(figure):
    digits, _, word = figure.partition(" ")
    return Decimal(digits.replace(",", "")) * SIZES[word]


@pytest.mark.parametrize("seed", range(3))
def test_figures_add_up_and_bounds_stay_bounds(seed):
    rng = Random(seed)
    for _ in range(300):
        investment = rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-2, 11)
        operation = rng.choice([-1, 1, 1, 1]) * 10 ** rng.uniform(2, 7)
        built, run, total = map(value_of, headline(investment, operation))
        assert built + run == total
        assert float(built) == pytest.approx(investment, rel=0.005)
        noise = 1e-6 * abs(operation)
        assert operation - noise <= run <= operation + 0.02 * abs(operation) + 0.005 * investment
        assert total >= investment + operation - noise - 1e-6 * investment
        parts = [investment * rng.random() for _ in range(rng.randint(1, 9))]
        figures, total = added_up([*parts, parts[0]])
        assert sum(map(value_of, figures)) == value_of(total) and figures[0] == figures[-1]
        assert float(value_of(total)) == pytest.approx(sum(parts) + parts[0], rel=0.005)
        gap = abs(operation) * 10 ** rng.uniform(-6, 0)
        assert operation - 0.01 * gap <= value_of(at_least(operation, gap)) <= operation + noise


def test_a_small_investment_does_not_vanish_in_the_total():
    assert headline(5_177_000, 929_734_504) == ("5.18 million", "929.74 million", "934.92 million")
    assert headline(412_345, 3.2e9) == ("412,000", "3,200.001 million", "3,200.413 million")
