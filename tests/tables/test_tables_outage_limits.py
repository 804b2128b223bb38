"""Wrong limits after an outage are refused by name, and limits that are not used are told of."""

import re
from math import inf, nan

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.acceptance.test_cautions import told
from tests.feeders import feeder, offer
from tests.studies.study_grids import assert_unchanged, tables

RAMP, SHORT_TERM = "max_redispatch_mw", "short_term_rating_percent"


@pytest.fixture
def net():
    net = feeder(100, 60, 60, prices=(10, 50))
    offer(net, 60, 5000)
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=20)
    return net


def assert_refused(net, named, **rules):
    before = tables(net)
    for call in (tep.run, tep.check_security):
        with pytest.raises(tep.InputError, match=named):
            call(net, contingencies=tep.Contingencies(**rules))
    assert_unchanged(net, before)


@pytest.mark.parametrize("wrong", [-1, nan, -inf, True, "10", [10]])
@pytest.mark.parametrize("argument", ["redispatch_percent", SHORT_TERM, "max_shedding_mw"])
def test_a_limit_must_be_a_number_from_zero(argument, wrong):
    with pytest.raises(tep.InputError, match=argument):
        tep.Contingencies(**{argument: wrong})


@pytest.mark.parametrize("argument", ["redispatch_percent", SHORT_TERM])
def test_preventive_operation_takes_no_limits_from_columns_either(argument):
    with pytest.raises(tep.InputError, match=f"preventive.*{argument}"):
        tep.Contingencies(preventive=True, **{argument: "columns"})


@pytest.mark.parametrize("wrong", [-1, nan, [nan], [-1], [7]])
def test_links_are_chosen_by_rows_that_exist(net, wrong):
    assert_refused(net, "dcline", dclines=wrong)


@pytest.mark.parametrize(
    ("table", "column", "wrong"),
    [
        ("gen", RAMP, -1),
        ("gen", RAMP, "fast"),
        ("dcline", RAMP, -inf),
        ("line", SHORT_TERM, -1),
        ("line", SHORT_TERM, "high"),
        ("line", SHORT_TERM, 110),
        ("candidate_line", SHORT_TERM, 110),
    ],
)
def test_a_wrong_cell_is_refused_with_its_row(net, table, column, wrong):
    *others, row = net[table].index
    net[table][column] = [nan] * len(others) + [wrong]
    rules = {"redispatch_percent": 10, SHORT_TERM: 150, "emergency_rating_percent": 120}
    assert_refused(net, rf"{table}.{column} \[{row}\]", **rules)


def test_a_branchs_emergency_rating_may_not_exceed_the_short_term_rating_of_the_run(net):
    net.line["emergency_rating_percent"] = nan, 160
    assert_refused(net, rf"line.{SHORT_TERM} \[1\]", short_term_rating_percent=150)


@pytest.mark.parametrize(
    ("table", "column", "value", "rules", "warning", "import_mw"),
    [
        ("gen", RAMP, nan, {"redispatch_percent": "columns"}, f"has a {RAMP}", 100),
        ("line", SHORT_TERM, nan, {SHORT_TERM: "columns"}, f"has a {SHORT_TERM}", 100),
        ("gen", RAMP, 5, {}, f"gen.{RAMP}: is not used", 100),
        ("line", SHORT_TERM, 110, {}, f"line.{SHORT_TERM}: is not used", 100),
        ("line", "max_loading_percent_nminus1", 120, {"preventive": True}, r"nminus1 \[0, 1\]", 60),
        (
            "line",
            "max_loading_percent_nminus1",
            120,
            {"preventive": True, "emergency_rating_percent": 120},
            None,
            72,
        ),
    ],
)
def test_a_column_that_sets_no_limit_is_told_of(table, column, value, rules, warning, import_mw):
    net = feeder(100, 60, 60, prices=(10, 50))
    net[table][column] = value
    summary, messages = told(lambda: tep.run(net, contingencies=tep.Contingencies(**rules)))
    assert summary.objective == pytest.approx(10 * import_mw + 50 * (100 - import_mw))
    assert len(messages) == bool(warning), messages
    assert all(re.search(warning, message) for message in messages), messages
