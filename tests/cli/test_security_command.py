import json
import os
import re
import time

import pandapower as pp
import pandas as pd
import psutil
import pytest

import pp_robust_tep as tep
from pp_robust_tep.cli import checking, commands, laxer_rules, output

CASE = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 220 1 1.1 0.9;
           3 1 20 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 500 0];
mpc.gencost = [2 0 0 2 10 0];
mpc.branch = [1 2 0 0.1 0 80 125 0 0 0 1 -360 360; 1 2 0 0.1 0 90 0 0 0 0 1 -360 360;
              2 3 0 0.1 0 80 80 0 0 0 1 -360 360];
mpc.bus_name = {'plant'; 'town'; '=farm'};
"""
"""Lines of 80 and 90 MW feed 100 MW in town, and 20 MW more on a spur."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.m").write_text(CASE)
    (tmp_path / "groups.csv").write_text("Group;Element type;Element\nriver;line;0\nriver;Line;1\n")
    return tmp_path


def words(text):
    return " ".join(text.split())


def test_failures_come_worst_first_with_their_places(command):
    text = words(command("security case.m", 7).out)
    assert text.startswith("The grid fails after 3 of 3 outages tested.")
    assert (
        "line 1 (plant to town) 40.0 0.0 line 0 (plant to town) "
        "line 0 (plant to town) 30.0 0.0 line 1 (plant to town) "
        "line 2 (town to =farm) 20.0 0.0 the grid splits"
    ) in text
    assert "--islanding trip" in text
    assert "with no uncertainty" in text
    assert "For a plan, run solve with --candidates" in text


@pytest.mark.parametrize(
    ("flags", "code", "said"),
    [
        ("--islanding skip --emergency-rating 150", 0, "skipped 1 that would split"),
        ("--islanding trip --emergency-rating 150", 0, "cut off by 1 outage, up to 20.0 MW"),
        ("--islanding skip --emergency-rating rateB", 7, "fails after 1 of 2"),
        ("--islanding skip --emergency-rating rateb --emergency-rating-percent 140", 0, "of the 2"),
        ("--contingencies none", 0, "No outage was tested"),
        ("--contingencies none --kappa 1 --deviation 50", 7, "intact grid 10.0 0.0"),
        ("--contingencies groups --groups groups.csv", 7, 'group "river" 120.0'),
        ("--time-limit 1e-9", 8, "is not proven secure"),
    ],
)
def test_the_exit_code_is_the_verdict(command, flags, code, said):
    assert said in words(command(f"security case.m {flags}", code).out)


def test_flags_ask_for_the_ratings_and_ramps_of_a_case(command):
    said = command(
        "check case.m --contingencies n-1 --short-term-rating RATEB --redispatch ramp_30"
    )
    assert "rateB is 0" in said.err
    assert "ramp_30 is 0 or missing" in said.err


def test_outages_that_need_different_dispatches_are_not_secure_in_preventive_mode(command, folder):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, vn_kv=110)
    pp.create_load(net, 1, p_mw=100)
    pp.create_gens(net, [0, 2], p_mw=0, min_p_mw=0, max_p_mw=200)
    for bus in (0, 2):  # after a loss, each side carries 45 MW
        pp.create_line_from_parameters(net, bus, 1, 1, 0, 0.4, 0, 45 / (110 * 3**0.5), parallel=2)
    pp.to_json(net, folder / "net.json")
    assert "The grid is secure" in command("security net.json").out
    assert "is not proven secure" in command("security net.json --preventive", 8).out
    command("solve net.json --contingencies n-1 --preventive --parallel-candidates 1 -o out")
    assert "grid is not proven secure" in (folder / "out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("line", "function"), [("security", "check_as_a_whole"), ("solve", "run")])
def test_workers_are_other_processes_that_end_with_the_command(
    command, monkeypatch, line, function
):
    workers = []

    def keep_busy(*_, executor, **__):
        workers.append(psutil.Process(executor.submit(os.getpid).result()))
        executor.submit(time.sleep, 3600)
        raise KeyboardInterrupt

    monkeypatch.setattr(checking if line == "security" else commands, function, keep_busy)
    command(f"{line} case.m --contingencies n-1 --workers 2", 130)
    assert [worker.is_running() for worker in workers] == [False]


def test_a_report_that_fails_costs_no_other_file(command, folder, monkeypatch):
    def fail(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(output, "report", fail)
    monkeypatch.setattr(commands, "_OUTAGES_CHECKED_QUICKLY", 2)
    said = command("solve case.m --contingencies n-1 --parallel-candidates 7 -o out").err
    assert "the report tests today's grid too" in said
    assert "no room; the plan is written, but without report.html" in said
    assert pp.from_json(str(folder / "out/solved_net.json")).res_candidate_line.built.any()


def test_a_small_shortfall_does_not_read_as_zero(command, folder):
    (folder / "case.m").write_text(CASE.replace("3 1 20 ", "3 1 0.012 "))
    assert "0.012 0.0 the grid splits" in words(command("security case.m", 7).out)


def test_files_and_json_hold_every_outage_and_its_demand(command, folder):
    flags = "--kappa 1 --deviation 10 --groups groups.csv --json --output out"
    rows = json.loads(command(f"security case.m {flags}", 7).out, parse_constant=pytest.fail)
    assert [row["element"] for row in rows] == [-1, 0, 1, 2, "river"]
    assert rows[2]["shortfall_mw"] == pytest.approx(50)
    assert rows[2]["limiting"] == [{"element_type": "line", "element": 0}]
    assert rows[2]["demand"] == [{"element_type": "load", "element": 0, "p_mw": pytest.approx(110)}]
    table = pd.read_csv(folder / "out/security.csv")
    assert list(table.shortfall_mw) == pytest.approx([130, 50, 40, 22, 0])
    demand = pd.read_excel(folder / "out/security.xlsx", "security_demand").set_index("outage")
    assert list(demand.loc[2, ["element", "p_mw"]]) == pytest.approx([1, 22])


def test_from_a_case_file_to_a_plan_that_passes_the_check(command, folder):
    flags = "--contingencies n-1 --parallel-candidates 7 --operating-hours 0"
    printed = command(f"solve case.m {flags} --json --output out")
    assert json.loads(printed.out)["investment_cost"] == 14
    assert "split by 1 outage, after which" in printed.err
    assert "grid fails after 3 of 3" in (folder / "out/report.html").read_text(encoding="utf-8")
    assert "--with-plan" in command("security out/solved_net.json", 7).err
    assert "each of the 5" in command("security out/solved_net.json --with-plan").out
    printed = command(f"solve case.m {flags} --islanding trip --security-time-limit 0 -o out")
    assert ("investment 7.00" in words(printed.out), printed.err) == (True, "")
    assert "was not tested" in (folder / "out/report.html").read_text(encoding="utf-8")


def test_a_plan_tested_under_laxer_rules_draws_a_warning(command):
    net = tep.read_net("case.m")
    net.line["max_i_ka"] *= 2
    rules = {"redispatch_percent": 25, "short_term_rating_percent": 150, "islanding": "trip"}
    tep.run(net, contingencies=tep.Contingencies(**rules, emergency_rating_percent=115))
    pp.to_json(net, "solved.json")
    test = "security solved.json --with-plan"
    printed = command(f"{test} --islanding skip --emergency-rating-percent 120")
    assert "just after not checked redispatch without limit islanding skip" in words(printed.out)
    flags = (
        "--emergency-rating-percent 115 --short-term-rating-percent 150 "
        "--redispatch-percent 25 --islanding trip"
    )
    assert printed.err.endswith(f"as it was planned, give {flags}\n")
    printed = command(f"{test} {flags}")
    assert "redispatch within 25% of max_p_mw" in words(printed.out) and not printed.err
    assert not command(f"{test} --islanding trip --preventive").err
    assert "this test has none" in command(f"{test} --contingencies none").err


@pytest.mark.parametrize(
    ("planned", "tested", "flags"),
    [
        ({"preventive": True}, {}, "--preventive"),
        ({"gens": [0], "dclines": [0]}, {}, "--generator-outages --dcline-outages"),
        ({"groups": {"river": [("line", 0)]}}, {}, "--groups FILE"),
        ({"redispatch_percent": "columns"}, {}, "--redispatch-percent columns"),
        ({"redispatch_percent": 5}, {"redispatch_percent": "columns"}, "--redispatch-percent 5"),
        ({}, {"max_shedding_mw": 5}, "--max-shedding-mw 0"),
        ({"redispatch_percent": "columns", "lines": [1]}, {"redispatch_percent": 5}, ""),
    ],
)
def test_each_laxer_rule_is_named_by_its_flag(monkeypatch, capsys, planned, tested, flags):
    monkeypatch.setattr(laxer_rules, "contingencies_of_run", lambda _: tep.Contingencies(**planned))
    laxer_rules.warn_of_laxer_rules(None, tep.Contingencies(**tested))
    assert capsys.readouterr().err.rpartition(", give ")[2].strip() == flags


def test_no_plan_comes_with_flags_to_try(command, folder):
    flags = "case.m --contingencies n-1 --emergency-rating 150 --groups groups.csv"
    advice = command(f"solve {flags} --islanding balance", 3).err
    for flag in ("--islanding trip", "--islanding skip", "--unsurvivable report", "--parallel-c"):
        assert flag in advice
    assert "=" not in advice.replace("=farm", "")
    assert "2, NOT SECURE" in command(f"solve {flags} --unsurvivable report -o out").out
    assert "is valid" in command(f"check {flags} --groups out/res_contingency_group.csv").out


def test_a_dispatch_after_an_outage_replays_in_pandapower(command, folder):
    flags = "--islanding trip --groups groups.csv --parallel-candidates 7 --max-circuits 2"
    command(f"solve case.m --contingencies n-1 {flags} --kappa 1 --deviation 10 -o out")
    line = "dispatch out/solved_net.json"
    printed = command(f"{line} --outage line:2 --power load:0=105 -o after")
    assert re.fullmatch(r"element MW .*ext_grid.* 105.000 .*load.* 0.000 W.*", words(printed.out))
    after = pp.from_json(folder / "after/expanded_net.json")
    pp.rundcpp(after)
    assert (after.line.in_service[2], after.res_ext_grid.p_mw[0]) == (False, pytest.approx(105))
    rows = json.loads(command(f"{line} --outage group:river --json").out)
    assert rows == [{"element_type": "ext_grid", "element": 0, "p_mw": pytest.approx(120)}]
    assert "No dispatch serves" in command(f"{line} --outage line:0 --power load:0=900", 3).err
    assert "--outage: net.line has no row 9" in command(f"{line} --outage line:9", 2).err
    assert "--power load [7]: " in command(f"{line} --power load:7=1", 2).err
    assert "more than once" in command(f"{line} --power load:0=1 --power load:0=2", 2).err


def test_suggestions_follow_the_outages(command, folder):
    assert "yes" not in command("suggest case.m").out
    printed = command("suggest case.m --contingencies n-1 --islanding skip --top 2 -o out")
    assert words(printed.out).count("(plant to town) yes") == 2
    table = pd.read_csv(folder / "out/suggestions.csv")
    assert (set(table.element), set(table.to_bus_name)) == ({0, 1}, {"town"})


def test_every_branch_in_service_is_offered_at_its_price(command, folder, monkeypatch):
    net = tep.from_matpower("case.m")
    net.line["length_km"], net.line["in_service"] = [2.0, 3.0, 5.0], [True, False, True]
    pp.create_transformer(net, 2, pp.create_bus(net, 110), "100 MVA 220/110 kV")
    pp.to_json(net, folder / "net.json")
    offered = []

    def record(net, **_):
        for table in (net.candidate_line, net.candidate_trafo):
            offered.extend(zip(table.construction_cost, table.max_circuits, strict=True))
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "run", record)
    command("solve net.json --parallel-candidates 100 --cost-per-km 10 --max-circuits 2", 130)
    assert offered == [(120, 2), (150, 2), (100, 2)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve case.m --islanding skip", "--islanding: needs --contingencies n-1"),
        ("solve case.m --max-circuits 2", "needs --parallel-candidates"),
        ("solve case.m --parallel-candidates nan", "not a number from 0"),
        ("solve case.m --parallel-candidates 1 --cost-per-km 1", "a MATPOWER case has none"),
        ("solve case.m --contingencies n-1 --security-time-limit 1", "limit: needs --output"),
        ("security case.m --contingencies groups", "needs --groups"),
        ("security case.m --contingencies none --preventive", "needs --contingencies n-1"),
        ("security case.m --emergency-rating rateA", "nor rateB or rateC"),
        ("security case.m --emergency-rating 90", "must be 100 or more"),
        ("security case.m --emergency-rating 110 --emergency-rating-percent 120", "already"),
        ("dispatch case.m --outage 7", "not like line:7"),
        ("dispatch case.m --power bus:1=2", "not like load:3=120"),
        ("security case.m --with-plan", "run solve"),
    ],
)
def test_flags_that_cannot_work_are_refused(command, line, message):
    assert message in command(line, 2).err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("group,element\na,1", "needs one column each of"),
        ("group,element_type,element", "no groups"),
        ("group,element_type,element\na,line,9", "row 2: no line has the index or name '9'"),
        ("group,element_type,element\na,line,0\n,line,1", "row 3: the cell is empty"),
        ("group,element_type,element\na,bus,0", "'bus' is not one of line"),
        ("group,element_type,element\na,line,0\na,line,0", "row 3: 'a' has this line already"),
    ],
)
def test_a_wrong_file_of_groups_names_its_row(command, folder, content, message):
    (folder / "groups.csv").write_text(content)
    assert message in command("check case.m --contingencies n-1 --groups groups.csv", 2).err
