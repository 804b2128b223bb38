"""The flags for what may happen after an outage, against costs worked out on paper."""

import pandapower as pp
import pytest

import pp_robust_tep as tep
from tests import oracle
from tests.acceptance.test_three_steps import HOURS, linked, town
from tests.cli.test_security_command import CASE


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_limits_set_the_secure_cost_of_each_hour(command):
    """Of 50, 100 and 120 MW, up to 60 + 20 + 5 may come in at 10. The rest costs 50."""
    pp.to_json(oracle.to_net(town(sets=HOURS)), "net.json")
    limits = "--redispatch-percent 10 --short-term-rating-percent 150 --max-shedding-mw 5"
    command(f"solve net.json --contingencies n-1 {limits} --cost-at secure_mean -o out")
    run = tep.read_net("out/solved_net.json").res_tep.iloc[0]
    assert run.objective == pytest.approx((500 + 1600 + 2600) / 3)
    assert (run.redispatch_percent, run.short_term_rating_percent) == (10, 150)


def test_a_link_is_lost_only_when_asked_for(command):
    pp.to_json(oracle.to_net(linked()), "net.json")
    assert "give --dcline-outages" in " ".join(command("security net.json").err.split())
    said = command("security net.json --dcline-outages")
    assert "of the 2" in " ".join(said.out.split())
    assert "never lost" not in said.err


@pytest.mark.parametrize(
    "flags",
    [
        "--redispatch-percent -1",
        "--short-term-rating-percent 90",
        "--max-shedding-mw nan",
        "--max-shedding-mw 5 --preventive",
    ],
)
def test_a_wrong_limit_is_refused_by_its_flag(command, folder, flags):
    (folder / "case.m").write_text(CASE)
    said = command(f"solve case.m --contingencies n-1 {flags} -o out", 2)
    assert flags.split()[0] in said.err.rpartition("error")[2]
    assert not (folder / "out").exists()
