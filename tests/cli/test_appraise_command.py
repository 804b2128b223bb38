import json

import pandapower as pp
import pandas as pd
import pytest

from tests.studies.test_appraisal import harbour


@pytest.fixture(autouse=True)
def solved_net(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = harbour()
    net.candidate_line["name"] = "=1+1"
    pp.to_json(net, "solved.json")
    del net["res_tep"]
    pp.to_json(net, "unsolved.json")


def test_reasons_go_to_the_terminal_and_to_files(command):
    text = command("appraise solved.json -o out").out
    assert "1 project, 1 needed." in text
    assert "new line “=1+1”: 1 circuit for 50\n  Without it, the loss of Coast overloads" in text
    (row,) = pd.read_excel("out/appraisal.xlsx").itertuples()
    assert (row.element_name, row.outage, row.limiting) == ("=1+1", "Coast", "North–Harbour")
    assert (row.needed, row.year, row.overloads_mw) == (True, 2035, pytest.approx(38))
    assert pd.read_csv("out/appraisal.csv").reason[0] == row.reason


def test_json_and_exit_codes(command):
    (row,) = json.loads(command("appraise solved.json --json").out)
    assert (row["needed"], row["outage"]) == (True, {"element_type": "line", "element": 0})
    (row,) = json.loads(command("appraise solved.json --json --time-limit 0 -o out", code=8).out)
    assert row["needed"] is None
    assert "no results" in command("appraise unsolved.json", code=2).err


@pytest.mark.parametrize("flag", ["", "--appraisal-time-limit 0"])
def test_solve_writes_reasons_unless_told_not_to(command, tmp_path, flag):
    command(f"solve unsolved.json --contingencies n-1 -o out {flag}")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert ("by 38 MW in the winter peak of 2035" in page) == (not flag)
