"""Format 1: nets that release 0.2.0 solved, with `run(net, operating_hours=10)`, and saved."""

import copy
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from pp_robust_tep.net.adapters import read_grid
from pp_robust_tep.net.results.checksums import changed_parts

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
SOLVED = Path(__file__).with_name("format_1_solved")


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_format_1_keeps_its_results_and_gives_them_again(suffix):
    net = tep.read_net(SOLVED.with_suffix(suffix))
    before = copy.deepcopy(net)
    assert changed_parts(read_grid(net), net.res_tep_checksum) == []
    planned = tep.apply_plan(net, load={0: 84.0})
    pp.rundcpp(planned)
    assert planned.res_line.loading_percent.max() <= 100 + 1e-4
    assert net.tep_format_version == 1 and toolbox.nets_equal(net, before)

    tep.relink(net)
    assert net.tep_format_version == 3
    assert changed_parts(read_grid(net), net.res_tep_checksum) == []
    objective = tep.run(net, operating_hours=10).objective
    assert objective == pytest.approx(before.res_tep.objective.iloc[0], rel=1e-4)
    assert net.res_candidate_line.circuits.tolist() == before.res_candidate_line.circuits.tolist()


def test_own_data_under_a_new_name_does_not_start_to_count():
    net = tep.read_net(SOLVED.with_suffix(".json"))
    net.candidate_line["lifetime_years"] = 40
    net.uncertain_element["group"] = "mine"
    net["period"] = pd.DataFrame({"note": ["mine"]})
    with pytest.warns(tep.TepWarning, match="is not used") as caught:
        tep.validate(net)
        assert changed_parts(read_grid(net), net.res_tep_checksum) == []
    assert len(caught) == 2 * 3
    with pytest.raises(tep.InputError):
        tep.create_period(net, 2030, 0)
    assert "lifetime_years" in net.candidate_line

    accepted = copy.deepcopy(net)
    accepted["tep_format_version"] = 2
    assert changed_parts(read_grid(accepted), net.res_tep_checksum) == [
        "candidates",
        "uncertainty sets",
    ]

    with pytest.warns(tep.TepWarning, match="renamed"):
        tep.create_period(net, 2030, 1)
    assert changed_parts(read_grid(net), net.res_tep_checksum) == []
    assert net.period_format_1.note.tolist() == ["mine"]
    assert (net.candidate_line.lifetime_years_format_1 == 40).all()
    assert net.period.year.tolist() == [2030]


def test_own_emergency_ratings_of_format_1_count_only_once_the_format_is_set():
    net = tep.read_net(SOLVED.with_suffix(".json"))
    net.line["emergency_rating_percent"] = 150.0
    with pytest.warns(tep.TepWarning, match="line.emergency_rating_percent.*is not used"):
        assert read_grid(net, contingencies="n-1").emergency_factor.max() == 1
    net["tep_format_version"] = 2
    assert read_grid(net, contingencies="n-1").emergency_factor.max() == 1.5


def test_own_shift_columns_and_links_of_format_1_steer_nothing():
    net = tep.read_net(SOLVED.with_suffix(".json"))
    pp.create_transformer_from_parameters(net, 0, 1, 50, 110, 110, 0, 10, 0, 0)
    net.trafo["min_shift_degree"], net.trafo["max_shift_degree"] = -5.0, 5.0
    net["candidate_dcline"] = pd.DataFrame({"note": ["mine"]})
    with pytest.warns(tep.TepWarning, match="is not used"):
        assert not len(read_grid(net).steered)
    with pytest.warns(tep.TepWarning, match="renamed"):
        tep.create_candidate_dcline(net, 0, 1, 10, construction_cost=1)
    assert net.candidate_dcline_format_1.note.tolist() == ["mine"]
    assert len(read_grid(net).steered) == 1
