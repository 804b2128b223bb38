"""rateB and rateC as limits after an outage."""

import warnings

import numpy as np
import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests.readers.test_from_matpower import as_text, branch, bus, two_buses


def rated(rates_mva, end=2, **columns):
    row = branch(1, end, 0.1, **columns)
    row[5:8] = rates_mva
    return row


@pytest.fixture
def read(tmp_path):
    def read_branches(rows, rating):
        case = two_buses(branch=rows, ne_branch=[[*row, 7] for row in rows])
        case["bus"].append(bus(3, 1, 0, 110))
        (tmp_path / "case.m").write_text(as_text(case))
        return tep.read_net(tmp_path / "case.m", emergency_rating=rating)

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


def test_a_pandapower_file_has_no_rate_b(tmp_path):
    with pytest.raises(tep.InputError, match="MATPOWER cases only"):
        tep.read_net(tmp_path / "net.json", emergency_rating="rateB")
