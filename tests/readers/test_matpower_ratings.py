"""rateB, rateC and the ramps as limits after an outage."""

import warnings

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.tables.schema import FORMAT_VERSION
from tests.readers.test_from_matpower import as_text, branch, bus, gen, two_buses


def rated(rates_mva, end=2, **columns):
    row = branch(1, end, 0.1, **columns)
    row[5:8] = rates_mva
    return row


@pytest.fixture
def read(tmp_path):
    def read_branches(rows, rating, **options):
        case = two_buses(branch=rows, ne_branch=[[*row, 7] for row in rows])
        case["bus"].append(bus(3, 1, 0, 110))
        (tmp_path / "case.m").write_text(as_text(case))
        return tep.read_net(tmp_path / "case.m", emergency_rating=rating, **options)

    return read_branches


@pytest.mark.parametrize(
    ("rating", "percents"), [("rateB", [125, 100, 110]), ("rateC", [150, 100, np.inf])]
)
def test_every_kind_of_branch_and_candidate_gets_its_own_percentage(read, rating, percents):
    rows = [rated([80, 100, 120]), rated([0.7] * 3, tap=1.1), rated([50, 55, np.inf], end=3)]
    with warnings.catch_warnings():
        warnings.simplefilter("error", tep.TepWarning)
        net = read(rows, rating)
    for prefix in ("", "candidate_"):
        tables = [net[prefix + kind] for kind in ("line", "trafo", "impedance")]
        found = [table.emergency_rating_percent.item() for table in tables]
        assert found == pytest.approx(percents)
        assert min(found) == 100  # exactly, as anything less is refused
    assert "emergency_rating_percent" not in read(rows, None).line


@pytest.mark.parametrize(
    ("rates_mva", "percent", "message"),
    [
        ([80, 0, 0], np.nan, "rateB is 0"),
        ([80, 60, 0], 75, "rateB is below rateA"),
        ([0, 60, 0], np.nan, "rateB is not used"),
    ],
)
def test_a_rating_that_cannot_serve_is_warned_about_by_row(read, rates_mva, percent, message):
    with pytest.warns(tep.TepWarning, match=rf"branch.rate_b \[2\].*{message}"):
        net = read([rated([0, 0, 0]), rated(rates_mva)], "rateB")
    saved = pp.from_json_string(pp.to_json(net))
    for table in (saved.line, saved.candidate_line):
        np.testing.assert_array_equal(table.emergency_rating_percent, [np.nan, percent])


@pytest.mark.parametrize("rate_mva", [-1, np.nan])
def test_a_wrong_rating_matters_only_if_it_is_asked_for(read, rate_mva):
    rows = [rated([80, rate_mva, 100])]
    assert read(rows, "rateC").line.emergency_rating_percent.item() == 125
    with pytest.raises(tep.InputError, match=r"rate_b \[1\].*number from 0"):
        read(rows, "rateB")


@pytest.mark.parametrize("rating", ["rateA", "", 120, ["rateB"]])
def test_other_names_are_refused(read, rating):
    with pytest.raises(tep.InputError, match="emergency_rating: must be 'rateB', 'rateC' or None"):
        read([rated([80, 100, 120])], rating)


@pytest.mark.parametrize(
    ("name", "argument", "value"),
    [
        ("net.json", "emergency_rating", "rateB"),
        ("net.uct", "short_term_rating", "rateC"),
        ("net.raw", "redispatch", "ramp_10"),
    ],
)
def test_a_format_without_the_column_is_refused(tmp_path, name, argument, value):
    with pytest.raises(tep.InputError, match=f"{argument}: .*MATPOWER cases only"):
        tep.read_net(tmp_path / name, **{argument: value})


def test_short_term_ratings_stand_beside_emergency_ratings(read):
    rows = [rated([80, 100, 120]), rated([50, 55, 0], tap=1.1), rated([50, 70, 60], end=3)]
    with pytest.warns(tep.TepWarning) as caught:
        net = read(rows, "rateB", short_term_rating="rateC")
    for prefix in ("", "candidate_"):
        tables = [net[prefix + kind] for kind in ("line", "trafo", "impedance")]
        found = [
            (t.emergency_rating_percent.item(), t.short_term_rating_percent.item()) for t in tables
        ]
        np.testing.assert_allclose(found, [(125, 150), (110, np.nan), (140, 120)])
    said = " ".join(str(warning.message) for warning in caught)
    assert "branch.rate_c [2]: row 2: rateC is 0, so the short_term_rating_percent" in said
    assert "branch.rate_c [3]: row 3: the short-term rating, rateC, is below" in said


@pytest.fixture
def read_ramps(tmp_path):
    def read_units(ramps, redispatch):
        """Units at buses 1, 2, 2 and 1, each with ramp_agc, ramp_10 and ramp_30 or with none."""
        units = [
            gen(at, 200) + ([*[0] * 6, *three, 0, 0] if three else [])
            for at, three in zip((1, 2, 2, 1), ramps, strict=True)
        ]
        case = two_buses(gen=units, gencost=[])
        case["bus"][1][2] = -5  # becomes the first sgen, which is not dispatched
        (tmp_path / "case.m").write_text(as_text(case))
        return tep.read_net(tmp_path / "case.m", redispatch=redispatch)

    return read_units


def moves_mw(net):
    return [mw for et in ("ext_grid", "gen", "sgen") for mw in net[et].max_redispatch_mw]


@pytest.mark.filterwarnings("error::pp_robust_tep.TepWarning")
@pytest.mark.parametrize(
    ("ramp", "expected"),
    [("ramp_10", [10, 20, np.nan, 30, 40]), ("ramp_30", [25, 60, np.nan, 90, np.inf])],
)
def test_each_unit_gets_its_own_ramp(read_ramps, ramp, expected):
    net = read_ramps([(1, 10, 25), (2, 20, 60), (3, 30, 90), (4, 40, np.inf)], ramp)
    np.testing.assert_array_equal(moves_mw(net), expected)
    assert net.tep_format_version == FORMAT_VERSION


@pytest.mark.parametrize(
    ("ramps", "expected", "message"),
    [
        ([(1, 10, 0), (0, 0, 0)] * 2, [10, np.nan, np.nan, 10, np.nan], r"\[2, 4\].*not given"),
        ([()] * 4, [np.nan] * 5, r"\[1, 2, 3, 4\].*moves freely"),
        ([(3, 3, 3)] * 4, [3, 3, np.nan, 3, 3], "per minute"),
    ],
)
def test_doubtful_ramps_are_warned_about(read_ramps, ramps, expected, message):
    with pytest.warns(tep.TepWarning, match=f"gen.ramp_10.*{message}"):
        net = read_ramps(ramps, "ramp_10")
    np.testing.assert_array_equal(moves_mw(net), expected)


def test_a_wrong_ramp_matters_only_if_it_is_asked_for(read_ramps):
    ramps = [(1, 10, -1), (1, 10, np.nan)] * 2
    assert "max_redispatch_mw" not in read_ramps(ramps, None).gen
    with pytest.raises(tep.InputError, match=r"ramp_30 \[1, 2, 3, 4\].*number from 0"):
        read_ramps(ramps, "ramp_30")
    with pytest.raises(tep.InputError, match="redispatch: must be 'ramp_10', 'ramp_30' or None"):
        read_ramps(ramps, "ramp_agc")
