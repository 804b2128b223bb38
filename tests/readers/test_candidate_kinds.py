"""Transformers, HVDC links, lifetimes and earliest years, against the create functions."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.readers.utility_files import TYPE, valley, write

TRAFO_TYPE = "100 MVA 220/110 kV"


@pytest.fixture
def net():
    net = copy.deepcopy(valley())
    pp.create_bus(net, 220, name="Grid")
    tep.create_period(net, 2035, 5)
    return net


def assert_same(table, expected):
    columns = [name for name in expected if expected[name].notna().any()]
    assert [name for name in table if name not in columns and table[name].notna().any()] == []
    pd.testing.assert_frame_equal(table[columns], expected[columns], check_dtype=False)


@pytest.mark.parametrize(
    ("headers", "cells"),
    [("lifetime_years,earliest_year", "40,2035"), ("Asset life,Available from", "40 years,2035")],
)
def test_lines_take_a_lifetime_and_an_earliest_year(net, tmp_path, headers, cells, recwarn):
    text = f"From,To,km,Type,Cost,{headers}\nDam,Ash,1,{TYPE},5,{cells}\nDam,Ash,1,{TYPE},5,,\n"
    tep.read_candidates(net, write(tmp_path, text))
    terms = net.candidate_line[["lifetime_years", "earliest_year"]]
    assert terms.loc[0].tolist() == [40, 2035] and terms.loc[1].isna().all()
    assert any("a capital cost" in str(own.message) for own in recwarn) == ("Asset" in headers)


def test_transformers_equal_those_created_in_python(net, tmp_path):
    expected = copy.deepcopy(net)
    tep.create_candidate_trafo(expected, 4, 0, TRAFO_TYPE, construction_cost=2.5e6, max_circuits=2)
    tep.create_candidate_trafo_from_parameters(
        expected,
        *(1, 2, 300, 110, 110, 0, 12.5, 0, 0),
        construction_cost=4e6,
        min_shift_degree=-20,
        max_shift_degree=20,
    )
    text = (
        "New transformers\n"
        "HV bus;LV bus;Type;Rating (kVA);uk [%];Min shift;Max shift;Cost;Max units\n"
        f";;;;;deg;deg;M€\nGrid;Dam;{TRAFO_TYPE.lower()};;;;;2,5;2\nAsh;Birch;;300000;12,5;-20;20;4\n"
    )
    assert list(tep.read_candidates(net, write(tmp_path, text), "trafo")) == [0, 1]
    assert_same(net.candidate_trafo, expected.candidate_trafo)


def test_links_equal_those_created_in_python(net, tmp_path):
    expected = copy.deepcopy(net)
    tep.create_candidate_dcline(expected, 4, 3, 1200, construction_cost=3e8, name="Link")
    text = (
        "Project,From,To,Capacity (GW),Length (km),Cost (M€/km)\nLink,Grid,Cedar Lane,1.2,150,2\n"
    )
    tep.read_candidates(net, write(tmp_path, text), "dcline")
    assert_same(net.candidate_dcline, expected.candidate_dcline)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("trafo", f"From,To,Type,Cost\nDam,Grid,{TRAFO_TYPE},1\n", "swap the two"),
        ("trafo", "From,To,sn_mva,Cost\nGrid,Dam,100,1\n", "vk_percent .*lacks this column"),
        ("trafo", "From,To,Type,Cost\nGrid,Dam,big,1\n", "not a standard trafo type"),
        ("trafo", "From,To,sn_mva,uk,Cost\nGrid,Dam,100,0.12,1\n", "needs a unit"),
        ("trafo", f"From,To,Type,Cost,max_shift_degree\nGrid,Dam,{TRAFO_TYPE},1,9\n", "row 2"),
        ("dcline", "From,To,max_p_mw,Cost (€/km)\nGrid,Dam,100,1\n", "has no length"),
        ("dcline", "From,To,max_p_mw,Cost\nGrid,Dam,-100,1\n", "max_p_mw .*row 2"),
        ("dcline", "From,To,max_p_mw,Cost,earliest_year\nGrid,Dam,9,1,2030.5\n", "whole number"),
        ("switch", "From,To\n", "must be one of line, trafo, dcline"),
    ],
)
def test_mistakes_are_named_and_change_nothing(net, tmp_path, kind, text, cause):
    before = pp.to_json(net)
    with pytest.raises(tep.InputError, match=cause):
        tep.read_candidates(net, write(tmp_path, text), kind)
    assert pp.to_json(net) == before
