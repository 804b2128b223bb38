"""No edit that changes the problem leaves the results fresh."""

import copy
import dataclasses
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy import sparse

import pp_robust_tep as tep
from pp_robust_tep.net.adapters.reading import read_net
from pp_robust_tep.net.results.checksums import changed_parts, checksum_table
from tests.feeders import feeder, offer


def sampled():
    """Loads 0 and 1 never peak together, so 80 MW of lines suffice."""
    net = feeder(30, 40)
    pp.create_loads(net, [1, 0], [30, 20])
    offer(net, 40, 5)
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: [10, 50], 1: [50, 10], 2: [0, 40]}), 0.5)
    return net


def reorder_samples(net):
    samples = net.uncertainty_sample
    samples.loc[samples.element == 1, "p_mw"] = 10, 50
    samples.loc[samples.element == 2, "p_mw"] = 40, 0


def budgeted():
    net = feeder(30, 100)
    pp.create_loads(net, [1, 1], [30, 20])
    for elements in ([0, 1], [2]):
        tep.create_budget_uncertainty(net, 1, deviation_mw=10, elements=elements)
    return net


def swap_sets(net):
    net.uncertain_element["uncertainty_set"] = [0, 1, 0]
    tep.relink(net, trust="indices")


def steered():
    net = feeder(30, 100)
    shift = {"min_shift_degree": -5, "max_shift_degree": 5, "construction_cost": 9}
    tep.create_candidate_trafo_from_parameters(net, 0, 1, 50, 110, 110, 0, 10, 0, 0, **shift)
    return net


def widen_shift(net):
    net.candidate_trafo[["min_shift_degree", "max_shift_degree"]] *= 2


def with_an_idle_line():
    net = feeder(30, 100, 10)
    net.line.loc[1, "in_service"] = False
    offer(net, 40, 5, replaces=1)
    offer(net, 40, 6)
    return net


def replace_it_twice(net):
    net.candidate_line["replaces"] = 1
    tep.relink(net, trust="indices")


@pytest.mark.parametrize(
    ("study", "edit", "part"),
    [
        (sampled, reorder_samples, "order of samples"),
        (budgeted, swap_sets, "members of sets"),
        (steered, widen_shift, "ranges of shift"),
        (with_an_idle_line, replace_it_twice, "replacements"),
    ],
)
def test_an_edit_that_keeps_every_total_is_noticed(study, edit, part):
    tep.run(net := study())
    edit(net)
    with pytest.raises(tep.InputError, match=f"{part}: the net has changed"):
        tep.appraise(net)


def test_whatever_goes_on_with_an_edited_net_says_so():
    tep.run(net := sampled())
    history = pd.DataFrame({0: [20.0]})
    uses = [tep.dispatch, tep.apply_plan, tep.check_ac, lambda net: tep.evaluate(net, history)]
    uses.append(lambda net: tep.dispatch(net, outage=("line", 0), load={0: 10, 1: 10}))
    with warnings.catch_warnings():
        warnings.simplefilter("error", tep.TepWarning)
        for use in uses:
            use(net)
    net.line["max_i_ka"] *= 0.9
    for use in uses:
        with pytest.warns(tep.TepWarning, match=r"changed since its plan was made \(branches\)"):
            use(net)


def test_ac_data_count_only_after_a_run_that_checked_them():
    plain, checked = sampled(), sampled()
    for net in (plain, checked):
        net.line["max_i_ka"] *= 3
        net.gen["max_q_mvar"] = np.inf
        tep.run(net, ac_check=net is checked)
    tep.appraise(checked := pp.from_json_string(pp.to_json(checked)))
    plain.load["q_mvar"] += 1
    assert tep.appraise(plain).empty
    for table, column in ("load", "q_mvar"), ("line", "r_ohm_per_km"), ("bus", "max_vm_pu"):
        edited = copy.copy(checked)
        edited[table] = checked[table].assign(**{column: checked[table][column] + 0.01})
        with pytest.raises(tep.InputError, match="data for AC flow: the net has changed"):
            tep.appraise(edited)


def numbers_in(part):
    """Every number of a grid, found without knowing its fields."""
    if dataclasses.is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in dataclasses.fields(part))
    if isinstance(part, tuple):
        return [number for own in part for number in numbers_in(own)]
    values = part.toarray() if sparse.issparse(part) else np.asarray(part)
    return (
        np.nan_to_num(values.astype(float)).ravel().tolist() if values.dtype.kind in "biuf" else []
    )


def test_every_column_that_changes_the_grid_changes_a_checksum():
    net = steered()
    offer(net, 40, 5, min_angle_degree=-20, max_angle_degree=20, emergency_rating_percent=120)
    tep.create_candidate_dcline(net, 0, 1, 10, construction_cost=3)
    pp.create_dcline(net, 0, 1, 1, 2, 0.5, 1, 1, max_p_mw=20)
    pp.create_sgen(net, 1, 5, controllable=True, min_p_mw=0, max_p_mw=9)
    net.load["shedding_cost"] = 100.0
    tep.create_budget_uncertainty(net, 1, tau=0.5, deviation_percent=10)
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: [2.0, 6.0]}), 0.2, element_type="sgen")
    grid = read_net(net).grid
    stored, before, n_edits = checksum_table(grid), numbers_in(grid), 0
    for name, table in net.items():
        for column in table.select_dtypes(float) if isinstance(table, pd.DataFrame) else ():
            if table[column].notna().any():
                edited = copy.copy(net)
                edited[name] = table.assign(**{column: table[column] * 1.1 + 0.1})
                grid = read_net(edited).grid
                is_edit = numbers_in(grid) != before
                assert bool(changed_parts(grid, stored)) == is_edit, (name, column)
                n_edits += is_edit
    assert n_edits > 30
