"""What reading must get right across periods, states and idle branches."""

import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters import samples, snapshots
from tests.feeders import feeder, offer


def rivals(**terms):
    """150 MW need two new lines, and only one of the cheap ones may replace line 0."""
    net = feeder(150, 10)
    offer(net, 100, 10, replaces=0, **terms)
    offer(net, 100, 20, replaces=0)
    offer(net, 100, 1000)
    return net


@pytest.mark.parametrize("idle_by", [None, "column", "period"])
@pytest.mark.parametrize("group", [None, "alone"])
def test_a_branch_is_replaced_only_once(idle_by, group):
    net = rivals(exclusive_group=group)
    if idle_by == "column":
        net.line["in_service"] = False
    elif idle_by == "period":
        tep.create_period(net, 2030, 1, {("line", "in_service"): False})
    assert tep.run(net).investment_cost == 1010


def test_rivals_for_an_idle_branch_that_cannot_form_a_group_are_refused():
    net = rivals(exclusive_group="corridor")
    net.line["in_service"] = False
    net.candidate_line.loc[2, "exclusive_group"] = "corridor"
    with pytest.raises(
        tep.InputError, match=r"replaces \[0, 1\]: several candidates replace line 0"
    ):
        tep.validate(net)
    net.candidate_line["exclusive_group"], net.candidate_line["min_circuits"] = None, 1
    with pytest.raises(tep.InputError, match=r"min_circuits \[0, 1\]: .* must be built"):
        tep.validate(net)


def switched_samples(in_net, in_state):
    net = feeder(50, 100)
    tep.create_cvar_uncertainty(net, pd.DataFrame({0: [40, 80]}), 0.5, in_service=in_net)
    tep.create_operating_state(net, "day", 10, {("uncertainty_set", "in_service"): in_state})
    return net


def test_mean_goes_by_the_samples_that_the_states_have():
    assert tep.run(switched_samples(False, True), cost_at="mean").objective == pytest.approx(600)
    with pytest.raises(tep.InputError, match="needs samples"):
        tep.run(switched_samples(True, False), cost_at="mean")


def test_no_further_snapshot_is_read_once_time_is_up(monkeypatch):
    net, read, read_net = feeder(50, 100), [], snapshots.read_net
    for year in range(2030, 2035):
        tep.create_period(net, year, 1)
    monkeypatch.setattr(snapshots, "read_net", lambda *a, **k: read.append(1) or read_net(*a, **k))
    with pytest.raises(tep.TimeLimitError):
        tep.run(net, time_limit_s=0)
    assert len(read) == 1


@pytest.mark.parametrize("use", [tep.validate, tep.apply_plan, tep.appraise, tep.to_pyomo])
def test_a_lack_of_memory_is_explained_wherever_samples_are_read(use, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    tep.run(net := switched_samples(True, True))
    monkeypatch.setattr(samples.Samples, "matrix", exhausted)
    with pytest.raises(tep.TepError, match=r"Memory ran out .* 2 rows of samples"):
        use(net)
