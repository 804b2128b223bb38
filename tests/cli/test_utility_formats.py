"""A utility's file, from `template` to a plan."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.readers.exchange_files import UCTE, cgmes, raw


@pytest.fixture(autouse=True)
def grids(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model").mkdir()
    files = {f"model/{profile}.xml": text for profile, text in cgmes().items()}
    for name, text in (files | {"grid.raw": raw(), "grid.uct": UCTE}).items():
        Path(name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("grid", ["grid.raw", "grid.uct", "model"])
def test_the_filled_starter_closes_the_gaps(command, grid):
    assert "through --generators" in command(f"template {grid}").err
    table = pd.read_csv("generators.csv")
    assert table.cost_per_mwh.isna().all()
    table = table.assign(cost_per_mwh=12.5).fillna({"min_p_mw": 0, "max_p_mw": 400})
    table.to_csv("generators.csv", index=False)
    files = "--generators generators.csv --candidates candidates.csv"
    said = command(f"check {grid} {files} --parallel-candidates 1").err
    assert "\n  - no ratings" in said
    assert "no costs" not in said
    assert "limits for" not in said


def test_the_plan_is_priced_by_the_spreadsheet(command):
    Path("units.csv").write_text("name;cost (€/MWh)\nDNORTH11;1.000\nDSOUTH11;2.000\n", "utf-8")
    Path("grid.uct").write_text(UCTE.partition("##R")[0], encoding="utf-8")
    line = "solve grid.uct --generators units.csv --json"
    assert "--decimal" in command(line, code=2).err
    result = json.loads(command(f"{line} --generators-decimal ,").out)
    # 470 MW of load, less 40 imported and 100 held at their set point.
    assert result["objective"] == pytest.approx(330 * 1000)


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_an_unedited_starter_changes_nothing(command, extension):
    net = tep.networks.garver6()
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_sgen(net, 1, 5, name="=1+1", max_p_mw=9, controllable=False)
    pp.to_json(net, "net.json")
    command(f"template net.json --format {extension}")
    read = tep.read_net("net.json", generators=f"generators.{extension}")
    for table in ("gen", "sgen"):
        for column in ("max_p_mw", "controllable"):
            assert list(read[table][column]) == list(net[table][column])
    assert read.poly_cost.empty


@pytest.mark.parametrize("grid", ["grid.raw", "grid.uct"])
def test_a_cost_per_km_needs_lengths(command, grid):
    line = f"check {grid} --parallel-candidates 1 --cost-per-km 1"
    assert "needs lengths" in command(line, code=2).err
