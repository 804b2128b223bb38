import csv
import json
import math
import signal
import subprocess
import sys
import warnings

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep.cli import commands, output
from pp_robust_tep.cli.spreadsheets import write_workbook
from pp_robust_tep.proof.monitor import Monitor

CASE = """
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 500 0];
mpc.gencost = [2 0 0 2 10 0];
mpc.branch = [1 2 0.01 0.1 0 55 0 0 0 0 1 -360 360];
mpc.ne_branch = [1 2 0.01 0.1 0 55 0 0 0 0 1 -360 360 7; 1 2 0.01 0.1 0 55 0 0 0 0 1 -360 360 9];
mpc.bus_name = {'=1+1'; '<b>x</b>'};
"""
"""100 MW at 10 each, over circuits of 55 MW: one is there, and two more cost 7 and 9."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.m").write_text(CASE)
    return tmp_path


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_upgrades_are_offered_for_every_branch(command):
    command("solve case.m --upgrade-candidates 3 --rating-factor 2 --output plan")
    net = tep.read_net("plan/solved_net.json")
    assert net.res_tep.investment_cost[0] == 3
    assert net.candidate_line.replaces[net.res_candidate_line.built].tolist() == [0]
    assert "needs --rating-factor" in command("solve case.m --upgrade-candidates 3", 2).err


def test_the_demo_runs_as_a_module_and_prints_plan_cost_and_rule():
    done = subprocess.run([sys.executable, "-m", "pp_robust_tep", "demo"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    for part in (b"optimal", b"candidate_line", b"Dispatch rule", b"load 4"):
        assert part in done.stdout


def test_version(command):
    assert command("--version").out == f"pp-robust-tep {tep.__version__}\n"


def test_json_is_strict_and_alone_on_stdout(command, monkeypatch):
    def noisy_run(net, **options):
        print("a solver's banner")
        warnings.warn("take\nnote", tep.TepWarning, stacklevel=1)
        return tep.run(net, **options)

    monkeypatch.setattr(commands, "run", noisy_run)
    printed = command("solve case.m --kappa 1 --deviation 20% --operating-hours 2 --json")
    result = strict_json(printed.out)
    assert (result["status"], result["shedding_cost"]) == ("optimal", None)
    assert result["objective"] == pytest.approx(7 + 9 + 2 * 10 * 120)
    assert "warning: take note\n" in printed.err


def test_spreadsheets_join_the_study(command, folder):
    (folder / "c.csv").write_text(
        "from_bus;to_bus;length_km;r_ohm_per_km;x_ohm_per_km;c_nf_per_km;max_i_ka;"
        "construction_cost\n1;2;1;0;4,84;0;1;3\n"
    )
    (folder / "s.csv").write_text("hour,2,wind\n1,90,4\n2,150,5\n")
    flags = "case.m --candidates c.csv --samples s.csv --alpha 0.9 --ignore wind --json"
    assert strict_json(command(f"check {flags}").out)["candidates"] == 3
    assert strict_json(command(f"solve {flags}").out)["objective"] == pytest.approx(3 + 10 * 150)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--flow path --k all --no-local-supply --method exact --gap 0 --no-progress",
            {"flow": tep.PathFlow(None, False), "method": "exact", "gap": 0, "progress": False},
        ),
        (
            "--flow current --k 2 --method sdp --order 3 --time-limit-s 5 --solver scip",
            {"flow": tep.CurrentFlow(2), "method": tep.Sdp(3), "time_limit_s": 5, "solver": "scip"},
        ),
        (
            "--contingencies N-1 --preventive --generator-outages --emergency-rating 120",
            {
                "contingencies": tep.Contingencies(
                    gens=True, sgens=True, preventive=True, emergency_rating_percent=120
                )
            },
        ),
        ("--grid-gap 0.05", {"grid_gap": 0.05}),
        (
            "--ac-check --shedding-cost 9 --max-investment 0 --time-limit 1 --progress",
            {
                "ac_check": True,
                "shedding_cost": 9,
                "max_investment": 0,
                "time_limit_s": 1,
                "progress": True,
            },
        ),
    ],
)
def test_flags_reach_run(command, monkeypatch, flags, options):
    received = {}

    def record(net, **given):
        received.update(given)
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "run", record)
    command(f"solve case.m {flags}", code=130)
    assert received == {"ac_check": False} | options


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve", 2, "NET"),
        ("solve missing.json", 2, "missing.json: cannot be read"),
        ("solve case.m --kappa 1", 2, "--kappa: needs --deviation"),
        ("solve case.m --k 3 --preventive", 2, "2 problems"),
        ("solve case.m --gap -1", 2, "--gap: "),
        ("solve case.m --grid-gap 2", 2, "--grid-gap: must be a number"),
        ("solve case.m --gap 0.1 --grid-gap 0.1", 2, "takes the place of --gap"),
        ("solve case.m --output case.m/out", 2, "--output: cannot write"),
        ("check case.m --candidates a.csv --samples b.csv --alpha 0.5", 2, "2 problems"),
        ("sweep case.m", 2, "needs the values of --kappa"),
        ("solve case.m --kappa 1 --deviation 90 --json", 3, "infeasible: "),
        ("solve case.m --time-limit 1e-9", 4, "No plan was certified"),
        ("solve case.m --solver no_such_solver", 5, "no_such_solver"),
    ],
)
def test_failures_have_their_own_exit_codes(command, line, code, message):
    printed = command(line, code)
    assert message in printed.err
    assert printed.out == ""


def test_output_has_names_that_stay_text(command, folder):
    command("solve case.m --output out")
    with open(folder / "out/res_candidate_line.csv", encoding="utf-8-sig", newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["index"], first["from_bus"], first["circuits"]) == ("0", "0", "1")
    assert (first["from_bus_name"], first["to_bus_name"]) == ("'=1+1", "<b>x</b>")
    sheet = openpyxl.load_workbook(folder / "out/results.xlsx")["res_candidate_line"]
    cells = {header.value: cell for header, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (cells["from_bus_name"].value, cells["from_bus_name"].data_type) == ("=1+1", "s")
    assert pp.from_json(folder / "out/solved_net.json").res_tep.objective[0] == pytest.approx(1007)
    assert "<b>x</b>" not in (folder / "out/report.html").read_text(encoding="utf-8")
    assert "would replace the input" in command("solve out/solved_net.json -o out", code=2).err


def test_a_nets_own_set_is_swept_but_not_doubled(command, folder):
    pp.to_json(tep.networks.garver6y(), folder / "net.json")
    assert "own uncertainty set" in command("solve net.json --kappa 1 --deviation 5", code=2).err
    assert "kappa 2: build" in command("sweep net.json --kappa 2").out


def test_any_text_survives_the_workbook(folder):
    texts = ["{=1+1}", "<r>&</r>", "https://example.org", "007"]
    write_workbook({"names": pd.DataFrame({"name": texts})}, folder / "w.xlsx")
    cells = openpyxl.load_workbook(folder / "w.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in texts]


def test_earlier_output_is_replaced_whole_or_not_at_all(command, folder, monkeypatch):
    (folder / "out").mkdir()
    for name in ("res_tep.csv", "res_path.csv", "solved_net.json", "notes.txt"):
        (folder / "out" / name).write_text("earlier")
    earlier = contents(folder / "out")
    for failure, code in ((OSError("No space left on device"), 6), (KeyboardInterrupt(), 130)):

        def fail(*_, failure=failure):
            raise failure

        with monkeypatch.context() as patch:
            patch.setattr(output, "write_csv", fail)
            command("solve case.m --output out", code)
        assert contents(folder / "out") == earlier
    command("solve case.m --output out")
    kept = {name for name, content in contents(folder / "out").items() if content == b"earlier"}
    assert kept == {"notes.txt"}


def test_ctrl_c_after_a_certified_plan_writes_that_plan(command, folder, monkeypatch):
    pp.to_json(tep.networks.ieee24(), folder / "net.json")
    report = Monitor.report

    def press_ctrl_c(monitor, lower=-math.inf, upper=math.inf):
        is_first_plan = upper < monitor.upper == math.inf
        report(monitor, lower, upper)
        if is_first_plan:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Monitor, "report", press_ctrl_c)
    printed = command("solve net.json --operating-hours 0 --json --output out", 130)
    row = strict_json(printed.out)
    assert row["status"] == "interrupted"
    assert row["lower_bound"] < 152 <= row["objective"]
    assert "the plan is certified" in printed.err
    saved = pp.from_json(folder / "out/solved_net.json")
    assert saved.res_candidate_line.investment_cost.sum() == row["objective"]


@pytest.mark.parametrize(
    ("flags", "code", "advice"),
    [
        ("solve case.m --max-investment 1", 3, "look at --max-investment"),
        ("solve case.m --max-investment -1", 2, "--max-investment: must be a number from 0"),
        ("solve case.m --shedding-cost -1", 2, "--shedding-cost: must be a price from 0; got"),
        ("sweep case.m --kappa 1", 2, "add --deviation"),
        ("sweep case.m --alpha 0.5", 2, "add --samples"),
        ("solve case.m --kappa 1 --deviation 80", 3, 'bus 1 (named "<b>x</b>") by 15 MW'),
    ],
)
def test_messages_speak_of_flags_and_names(command, flags, code, advice):
    assert advice in command(flags, code).err


def test_the_plan_names_its_buses_and_a_warning_its_flag(command, folder):
    assert 'from "=1+1" to "<b>x</b>"' in command("solve case.m").out
    net = tep.networks.garver6()
    net.load["name"] = ["1", "2", "3", "4", "5"]
    pp.to_json(net, folder / "net.json")
    (folder / "samples.csv").write_text("1,2,3,4,5\n80,240,40,160,240\n")
    assert "set --match to" in command("check net.json --samples samples.csv --alpha 0.5").err


def test_a_sweep_has_a_row_per_setting(command, folder):
    printed = command("sweep case.m --kappa 0,0.25 1 --deviation 80 --json --output out")
    rows = {row["kappa"]: row for row in strict_json(printed.out)}
    assert [rows[kappa]["objective"] for kappa in (0, 0.25)] == pytest.approx([1007, 1216])
    assert (rows[1]["status"], rows[1]["objective"]) == ("infeasible", None)
    assert list(pd.read_csv(folder / "out/sweep.csv").kappa) == list(rows)
    assert "infeasible" in command("sweep case.m --kappa 1 --deviation 80", code=3).out


@pytest.mark.parametrize(
    ("names", "extension"),
    [
        (["1", "2", "3", "4", "5", "6"], "csv"),
        (["1", "2", "3", "4", "5", "6"], "xlsx"),
        (["Genève", "a,b", "time", "x (MW)", "Total", "y"], "csv"),
        (["=1+1", "A", "A", None, "index:0", "two\nlines"], "csv"),
        ([None] * 6, "csv"),
    ],
)
def test_templates_read_back(command, folder, names, extension):
    net = tep.networks.garver6()
    net.bus["name"], net.load["name"] = names, names[:5]
    net.load.loc[0, "in_service"] = False
    pp.to_json(net, folder / "net.json")
    command(f"template net.json --format {extension}")
    added = tep.read_candidates(net, f"candidates.{extension}")
    for column in ("from_bus", "to_bus", "x_ohm_per_km", "max_i_ka"):
        assert list(net.candidate_line.loc[added, column]) == pytest.approx(list(net.line[column]))
    samples = tep.read_samples(net, f"samples.{extension}")
    assert samples.iloc[0].to_dict() == net.load.p_mw[1:].to_dict()


def test_a_template_replaces_no_file_unasked(command, folder):
    (folder / "samples.csv").write_text("mine")
    assert "--force" in command("template case.m", code=2).err
    assert set(contents(folder)) == {"case.m", "samples.csv"}
    command("template case.m --force")
    assert (folder / "samples.csv").read_text(encoding="utf-8") != "mine"
