"""A net that release 0.3.0 solved under N-1, with periods and a state, and saved.

Its owner kept data of their own under four names that format 3 takes.
"""

import copy
from pathlib import Path
from types import SimpleNamespace

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.results.checksums import add_column_checksums
from tests.feeders import feeder, offer

pytestmark = pytest.mark.filterwarnings("ignore:.*is not used, because:pp_robust_tep.TepWarning")
OPTIONS = {"contingencies": "n-1", "discount_rate": 0.05, "gap": 1e-9}


@pytest.fixture(scope="module")
def saved():
    return tep.read_net(Path(__file__).with_name("format_2_solved.json"))


@pytest.fixture
def net(saved):
    return copy.deepcopy(saved)


def test_the_results_are_fresh_and_usable(net, tmp_path):
    assert tep.dispatch(net, load={2: 75}).p_mw.sum() == pytest.approx(50 + 30 + 75)
    planned = tep.apply_plan(net, outage=("line", 0))
    pp.rundcpp(planned)
    assert planned.res_line.loading_percent.max() <= 120 + 1e-4
    assert planned.gen.max_redispatch_mw.tolist() == ["ask the owner"] * 2
    assert tep.appraise(net).needed.tolist() == [True]
    assert tep.report(net, tmp_path / "report.html").stat().st_size
    assert net.tep_format_version == 2


def test_own_data_is_named_and_the_plan_is_found_again(net, saved):
    with pytest.warns(tep.TepWarning, match="no meaning in format 2") as caught:
        summary = tep.run(net, **OPTIONS)
    assert {str(one.message).split(":")[0] for one in caught} == {
        *("future", "gen.max_redispatch_mw", "candidate_line.fixed_cost_per_year"),
        *("line.short_term_rating_percent", "candidate_line.short_term_rating_percent"),
    }
    assert summary.objective == pytest.approx(saved.res_tep.objective[0], rel=1e-8)
    assert net.res_build.element.tolist() == saved.res_build.element.tolist()


def test_raising_the_format_keeps_own_data_aside_and_the_results_fresh(net):
    with pytest.warns(tep.TepWarning, match="renamed"):
        tep.relink(net)
    assert net.tep_format_version == 3
    assert net.future_format_2.note.tolist() == ["mine"]
    assert net.line.short_term_rating_percent_format_2.tolist() == [50] * 3
    assert tep.appraise(net).needed.tolist() == [True]


def test_a_copy_of_a_branch_does_not_smuggle_own_data_into_format_3(net):
    with pytest.warns(tep.TepWarning, match="renamed"):
        tep.create_parallel_candidates(net, [2], 1)
    assert "short_term_rating_percent" not in net.candidate_line
    assert net.candidate_line.short_term_rating_percent_format_2.tolist() == [50] * 3


@pytest.mark.parametrize(
    ("table", "column", "argument"),
    [
        ("gen", "max_redispatch_mw", "redispatch_percent"),
        ("line", "short_term_rating_percent", "short_term_rating_percent"),
        ("candidate_line", "short_term_rating_percent", "short_term_rating_percent"),
    ],
)
def test_a_new_column_bears_on_results_only_if_the_run_used_it(table, column, argument):
    net = feeder(80, 50)
    offer(net, 50, 1)
    tep.create_operating_state(net, "summer", 10, {(table, column): 130})
    tep.run(net)
    net[table][column] = 140.0
    assert tep.dispatch(net).p_mw.sum() == pytest.approx(80)

    add_column_checksums(net, SimpleNamespace(**{argument: "columns"}))
    assert tep.dispatch(net).p_mw.sum() == pytest.approx(80)
    for edited in (141.0, 0.0, None):
        net[table][column] = edited
        with pytest.raises(tep.InputError, match=f"{column}: the net has changed"):
            tep.dispatch(net)
