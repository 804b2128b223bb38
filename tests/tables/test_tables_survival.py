"""The tables after saving, and after pandapower's toolbox has been at the net."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import pp_robust_tep as tep
from pp_robust_tep import InputError, networks
from pp_robust_tep.model.grid.model import NONE, BudgetData
from pp_robust_tep.net import tables
from pp_robust_tep.net.adapters import read_grid, validate

pytestmark = pytest.mark.filterwarnings("ignore:Since pandapower version:FutureWarning")
FORMAT_1 = Path(__file__).with_name("format_1.json")


def study():
    net = networks.garver6y(kappa=None)
    tep.create_candidate_line(
        *(net, 0, 4, 9.0, "490-AL1/64-ST1A 220.0"),
        **{"construction_cost": 5, "replaces": 2, "exclusive_group": 1, "max_angle_degree": 20},
    )
    tep.create_candidate_trafo_from_parameters(
        net, 1, 5, 90, 230, 220, 0.3, 12, 20, 0.1, 3, construction_cost=7, exclusive_group="01"
    )
    tables.create_budget_uncertainty(net, 1.5, deviation_percent=[10, 20], elements=[0, 1])
    tables.create_cvar_uncertainty(net, pd.DataFrame({4: [200.0, 250], 3: [150.0, 170]}), 0.25)
    return net


STUDY = study()


@pytest.fixture
def net():
    return copy.deepcopy(STUDY)


def meaning(net):
    """What the candidates and sets say, by names and values in place of indices."""
    grid = read_grid(net)
    bus, b, c = net.bus.name[grid.node_bus].astype(str).to_numpy(), grid.branches, grid.candidates
    facts = []
    for k, branch in enumerate(c.branch):
        replaced = None if c.replaces[k] == NONE else net.line.name[b.element[c.replaces[k]]]
        rivals = (c.exclusive_group == c.exclusive_group[k]).sum() * (c.exclusive_group[k] != NONE)
        ends = bus[b.from_node[branch]], bus[b.to_node[branch]]
        physics = b.susceptance_mw_per_rad[branch], b.shift_rad[branch], b.max_angle_rad[branch]
        facts.append((*ends, *np.round(physics, 6), c.construction_cost[k], replaced, rivals))
    for data in grid.sets:
        names = list(net.load.name[grid.uncertain.element[data.members]])
        if isinstance(data, BudgetData):
            facts.append((names, data.kappa, data.tau, data.deviation_mw.tolist()))
        else:
            facts.append((names, data.alpha, data.samples_mw.tolist()))
    return sorted(map(str, facts))


MEANING = meaning(STUDY)


@pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")
@pytest.mark.parametrize(
    ("form", "suffix"), [("json", "json"), ("excel", "xlsx"), ("pickle", "p"), ("sqlite", "db")]
)
def test_save_and_reload(net, tmp_path, form, suffix):
    if form != "sqlite":  # pandapower cannot write pwl_cost to SQLite
        pp.create_pwl_cost(net, pp.create_ext_grid(net, 0), "ext_grid", [[0, 5, 1.5], [5, 9, 2]])
    path = str(tmp_path / f"net.{suffix}")
    getattr(pp, f"to_{form}")(net, path)
    loaded = getattr(pp, f"from_{form}")(path)
    assert loaded.tep_format_version == 3
    assert meaning(loaded) == MEANING
    assert str(read_grid(loaded).units.cost) == str(read_grid(net).units.cost)
    tables.create_parallel_candidates(loaded, [0], 1.0)
    tables.create_cvar_uncertainty(loaded, pd.DataFrame({1: [1.0]}), 0, element_type="gen")
    validate(loaded)
    toolbox.reindex_buses(loaded, {1: 2, 2: 1})
    with pytest.raises(InputError, match="renumbered"):
        validate(loaded)


def test_format_1_still_opens():
    assert meaning(pp.from_json(str(FORMAT_1))) == MEANING


def test_a_newer_format_is_refused(net):
    net["tep_format_version"] = 4
    for use in (validate, lambda net: tables.create_parallel_candidates(net, [0], 1)):
        with pytest.raises(InputError, match="upgrade"):
            use(net)


@pytest.mark.parametrize(
    "renumber",
    [
        lambda net: toolbox.reindex_buses(net, {0: 5, 5: 0}),
        lambda net: toolbox.reindex_elements(net, "load", [4, 3, 2, 1, 0]),
        lambda net: toolbox.reindex_elements(net, "line", [5, 4, 3, 2, 1, 0]),
        lambda net: toolbox.reindex_elements(net, "uncertainty_set", [1, 0]),
        lambda net: toolbox.create_continuous_bus_index(net, start=1),
        lambda net: toolbox.create_continuous_elements_index(net, start=2),
    ],
)
def test_renumbering_is_refused_until_relinked(net, renumber):
    renumber(net)
    with pytest.raises(InputError, match=r"relink\(net\)"):
        validate(net)
    tables.relink(net)
    assert meaning(net) == MEANING


def drop_and_recreate_load(net):
    toolbox.drop_elements(net, "load", [4])
    pp.create_load(net, 4, 240.0)


def copy_load_row(net):
    net.load.loc[9] = net.load.loc[0]


def edit_then_renumber(net):
    net.candidate_line.loc[0, "from_bus"] = 4
    toolbox.reindex_buses(net, {4: 2, 2: 4})


@pytest.mark.parametrize(
    "damage",
    [
        lambda net: toolbox.drop_buses(net, [5]),
        lambda net: toolbox.drop_lines(net, [2]),
        lambda net: toolbox.fuse_buses(net, 0, [3]),
        lambda net: toolbox.fuse_buses(net, 0, [3], drop=False),
        lambda net: toolbox.replace_line_by_impedance(net, [2]),
        lambda net: toolbox.replace_pq_elmtype(net, "load", "sgen", [0]),
        lambda net: net.update(toolbox.merge_nets(net, STUDY, validate=False)),
        lambda net: net.update(toolbox.select_subnet(net, range(5), keep_everything_else=True)),
        drop_and_recreate_load,
        copy_load_row,
        edit_then_renumber,
    ],
)
def test_lost_or_ambiguous_rows_are_refused_even_by_relink(net, damage):
    damage(net)
    before = net.candidate_line.copy()
    for use in (validate, tables.relink):
        with pytest.raises(InputError):
            use(net)
    pd.testing.assert_frame_equal(net.candidate_line, before)


def test_a_subnet_that_lost_the_tables_is_refused(net):
    part = toolbox.select_subnet(net, range(6))
    with pytest.raises(InputError, match="keep_everything_else"):
        validate(part)
    tables.relink(part)
    assert len(read_grid(part).candidates) == 0


def test_two_studies_merge_after_relinking(net):
    other = networks.garver6()
    other.bus["name"] += "b"
    other.load["name"] += "b"
    tables.create_budget_uncertainty(other, 3, deviation_mw=4)
    merged = toolbox.merge_nets(other, net, validate=False)
    with pytest.raises(InputError, match="renumbered"):
        validate(merged)
    tables.relink(merged)
    assert meaning(merged) == sorted(MEANING + meaning(other))


def test_deliberate_edits_count(net):
    net.candidate_line.loc[0, "from_bus"] = 4
    net.uncertain_element.loc[0, "element"] = 2
    grid = read_grid(net)
    assert grid.branches.from_node[grid.candidates.branch[0]] == 4
    assert grid.uncertain.reference_mw[0] == 40


def test_indices_can_be_declared_right(net):
    drop_and_recreate_load(net)
    net.load.loc[4, "name"] = "demand at 5"
    tables.relink(net, trust="indices")
    assert meaning(net) == MEANING


def test_tables_filled_by_hand(net):
    plain = toolbox.select_subnet(net, range(6))
    tables.relink(plain)
    plain["candidate_line"] = plain.line.loc[[3]].assign(construction_cost=8.0)
    before = meaning(plain)
    tables.relink(plain)
    toolbox.reindex_buses(plain, {1: 4, 4: 1})
    with pytest.raises(InputError, match="renumbered"):
        validate(plain)
    tables.relink(plain)
    assert meaning(plain) == before


@pytest.mark.parametrize("lines_too", [False, True])
def test_ne_line_left_behind_by_renumbering(net, lines_too):
    plain = toolbox.select_subnet(net, range(6))
    tables.relink(plain)
    plain["ne_line"] = plain.line.loc[[1]].assign(construction_cost=8.0)
    plain.line.loc[1, "in_service"] = False
    before = meaning(plain)
    if lines_too:
        toolbox.reindex_elements(plain, "line", range(10, 16))
        assert meaning(plain) == before
    toolbox.reindex_buses(plain, {3: 4, 4: 3})
    with pytest.raises(InputError, match="init_ne_line"):
        validate(plain)
