"""Limits reach the candidates, and saving either keeps a study or is warned about."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters.reading import read_net
from tests.adapters.test_read_taps import substation


def study():
    net = substation()
    far = pp.create_bus(net, 110)
    pp.create_line_from_parameters(net, 0, far, 9, 0.1, 0.4, 0, 0.5)
    pp.create_impedance(net, 0, far, 0, 0.1, 40)
    pp.create_gen(net, far, 0, max_p_mw=30)
    pp.create_sgen(net, far, 0, max_p_mw=30, controllable=True)
    pp.create_dcline(net, 0, far, 1, 0, 0, 1, 1, max_p_mw=20)
    return net


def with_candidates(net):
    for kind in ("line", "trafo", "impedance"):
        tep.create_parallel_candidates(net, [0], 5, element_type=kind)
    return net


def limits(net):
    grid = read_net(net, shedding_cost=99).grid
    units = grid.units
    return [own.tolist() for own in (grid.branches.rating_mw, units.min_mw, units.element_type)]


def warned_of(net):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tep.validate(net)
    return {str(one.message).split(" ")[0] for one in caught if "to_json" in str(one.message)}


def test_every_infinity_that_json_changes_is_named_and_the_advice_keeps_it(tmp_path):
    net = with_candidates(study())
    branches = ["line", "trafo", "trafo3w", "impedance", "candidate_line", "candidate_trafo"]
    advice = {(table, "max_loading_percent"): 0.0 for table in branches}
    advice |= {(table, "emergency_rating_percent"): "inf" for table in branches}
    advice |= {(table, "min_p_mw"): -1e9 for table in ("gen", "sgen", "dcline")}
    advice |= {("load", "shedding_cost"): "inf", ("line", "max_i_ka"): np.inf}
    for table, column in advice:
        net[table][column] = -np.inf if column == "min_p_mw" else np.inf
    net.ext_grid["min_p_mw"], net.line["max_angle_degree"] = -np.inf, np.inf  # as when empty
    assert warned_of(net) == {f"{table}.{column}" for table, column in advice}
    meant = limits(net)
    net.line["max_i_ka"] = 1.0
    assert limits(pp.from_json_string(pp.to_json(net))) != meant

    for (table, column), value in advice.items():
        net[table][column] = value
    assert not warned_of(net)
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    for saved in (pp.from_json_string(pp.to_json(net)), tep.read_net(tmp_path / "net.xlsx")):
        assert limits(saved) == meant
        assert np.isinf(saved.candidate_line.emergency_rating_percent.astype(float)).all()


def test_a_cost_without_ends_survives_excel(tmp_path):
    net = study()
    pp.create_pwl_cost(net, 0, "ext_grid", [[-np.inf, 5, 1], [5, np.inf, 3]])
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    assert tep.run(tep.read_net(tmp_path / "net.xlsx")).objective == pytest.approx(5 + 5 * 3)


@pytest.mark.parametrize("column", ["emergency_rating_percent", "short_term_rating_percent"])
def test_candidates_take_ratings_for_outages(column):
    net = study()
    for kind in ("line", "trafo", "impedance"):
        net[kind][column] = 130.0
    with_candidates(net)
    terms = {"construction_cost": 1, column: 115}
    tep.create_candidate_line(net, 0, 3, 5, "149-AL1/24-ST1A 110.0", **terms)
    tep.create_candidate_line_from_parameters(net, 0, 3, 5, 0, 0.4, 0, 1, construction_cost=1)
    tep.create_candidate_trafo(net, 0, 1, "63 MVA 110/20 kV", **terms)
    tep.create_candidate_trafo_from_parameters(net, 0, 1, 40, 110, 20, 0.3, 12, 0, 0, **terms)
    tables = [net[f"candidate_{kind}"] for kind in ("line", "trafo", "impedance")]
    found = pd.concat([table[column] for table in tables])
    np.testing.assert_array_equal(found, [130, 115, np.nan, 130, 115, 115, 130])
