"""A town of 100 MW behind one line of 120 MW. Power costs 10, and each more circuit 1,000."""

import json
import math
import os

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep

YEARS = "--periods periods.csv --operating-states states.csv"
STUDY = f"net.json {YEARS} --parallel-candidates 1000 --max-circuits 2"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pp_robust_tep.cli.output.report", lambda *_: None)  # tested apart
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, name=["Plant", "Town"], zone="Valley")
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=900)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_loads(net, [1, 1], [60, 40], name=["Homes", "Mill"])
    pp.create_sgen(net, 1, 0, name="Wind")
    max_i_ka = 120 / 110 / math.sqrt(3)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 4, 0, max_i_ka, max_loading_percent=100)
    pp.to_json(net, "net.json")
    (tmp_path / "periods.csv").write_text("year,years,load growth (%)\n2030,1,0\n2031,1,50\n")
    (tmp_path / "states.csv").write_text("name,hours,load scaling\npeak,0,1\nnight,100,0.5\n")
    return tmp_path


def test_a_schedule_is_printed_written_replayed_and_tested(command):
    printed = command(f"solve {STUDY} --discount-rate 25% --output plan").out
    assert "2031: build 1 × candidate_line 0" in printed
    assert "2031 night 100 750.00 75,000" in " ".join(printed.split())
    assert tep.read_net("plan/solved_net.json").res_tep.objective[0] == pytest.approx(
        50_000 + (75_000 + 1000) / 1.25
    )
    assert pd.read_csv("plan/res_build.csv")[["year", "circuits"]].values.tolist() == [[2031, 1]]
    assert {"res_build", "res_operating_state"} <= set(
        openpyxl.load_workbook("plan/results.xlsx").sheetnames
    )

    replay = "dispatch plan/solved_net.json --json"
    assert "--operating-state: " in command(replay, code=2).err
    assert "--year: no period has 2050" in command(f"{replay} --year 2050", code=2).err
    rows = json.loads(command(f"{replay} --year 2030 --operating-state night -o then").out)
    assert sum(row["p_mw"] for row in rows) == pytest.approx(50)
    assert len(tep.read_net("then/expanded_net.json").line) == 1

    test = "security plan/solved_net.json --with-plan"
    assert command(f"{test} --contingencies none").out.count("is secure") == 5
    rows = json.loads(command(f"{test} --year 2031 --json", code=7).out)
    assert {row["operating_state"] for row in rows if row["status"] == "fails"} == {"peak"}


def test_security_names_the_year_and_state_that_fail(command):
    test = f"security net.json {YEARS} --contingencies none"
    assert "In 2031, peak, the grid fails" in command(f"{test} --output out", code=7).out
    table = pd.read_csv("out/security.csv")
    assert table.shortfall_mw.tolist() == pytest.approx([0, 0, 30, 0])
    assert table.year.tolist() == [2030, 2030, 2031, 2031]
    assert (
        "In 2030, peak, the grid is secure"
        in command(f"{test} --year 2030 --operating-state peak").out
    )


def test_suggest_looks_at_the_chosen_year(command):
    def is_congested(year):
        line = f"suggest net.json {YEARS} --operating-state peak --year {year} --json"
        return json.loads(command(line).out)[0]["congested"]

    assert [is_congested(2030), is_congested(2031)] == [False, True]


@pytest.mark.parametrize(
    ("flags", "year"),
    [
        ("", 2031),  # 100 + 18 MW
        ("--budget-groups zone", 2030),  # 100 + 30 MW
        ("--budget-groups groups.csv", 2030),
        ("--budget-groups zone --uncertainty-state night", 2031),
    ],
)
def test_groups_and_the_state_of_a_set_move_the_year(command, folder, flags, year):
    (folder / "groups.csv").write_text("Element;Group\nHomes;a\nmill;A\n")
    result = json.loads(command(f"solve {STUDY} --kappa 1 --deviation 30 {flags} --json -o x").out)
    assert [step["year"] for step in result["build"]] == [year]
    assert set(pd.read_csv("x/res_uncertain_element.csv").element_name) == {"Homes", "Mill"}


@pytest.mark.parametrize(
    "samples",
    [
        "--samples loads.csv --samples sgen=wind.csv",
        "--samples load,sgen=both.csv",
        "--samples load,sgen=book.xlsx --samples-sheet load=A --samples-sheet sgen=B",
    ],
)
def test_loads_and_wind_make_one_set_that_is_paid_at_its_mean(command, folder, samples):
    both = pd.DataFrame({"time": [1, 2], "Homes": [90, 60], "Mill": [50, 20], "Wind": [30, 0]})
    both.to_csv("both.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        for name, sheet, part in (
            ("loads", "A", both.iloc[:, :3]),
            ("wind", "B", both.iloc[::-1, ::3]),
        ):
            part.to_csv(f"{name}.csv", index=False)
            part.to_excel(book, sheet_name=sheet, index=False)
    result = json.loads(command(f"solve net.json {samples} --alpha 0.5 --cost-at mean --json").out)
    assert result["objective"] == pytest.approx(10 * (110 + 80) / 2)


def test_links_and_transformers_compete_with_lines(command, folder):
    (folder / "links.csv").write_text("from,to,rating (MW),cost\nPlant,Town,20,300\n")
    (folder / "shifters.csv").write_text(
        "from,to,sn_mva,vk_percent,max_loading_percent,min_shift_degree,max_shift_degree,cost\n"
        "Plant,Town,15,1,100,-30,30,200\n"
    )
    files = "--candidate-dclines links.csv --candidate-trafos shifters.csv"
    result = json.loads(command(f"solve {STUDY} {files} --json --output plan").out)
    assert result["investment_cost"] == 500
    expanded = tep.apply_plan(tep.read_net("plan/solved_net.json"), operating_state="peak")
    pp.rundcpp(expanded)
    assert max(*expanded.res_line.loading_percent, *expanded.res_trafo.loading_percent) < 100.001


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
def test_every_starter_reads_back(command, extension):
    net = tep.read_net("net.json")
    pp.create_transformer(net, pp.create_bus(net, 220, name="Grid"), 0, "100 MVA 220/110 kV")
    pp.to_json(net, "net.json")
    command(f"template net.json --format {extension} --output new")
    names = ("candidates", "candidate_trafos", "candidate_dclines", "periods", "operating_states")
    flags = " ".join(f"--{name.replace('_', '-')} new/{name}.{extension}" for name in names)
    printed = command(f"check net.json {flags}")
    assert "candidates: 3, uncertain elements: 0, periods: 3, operating states: 3" in printed.out
    assert printed.err == ""


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"{YEARS} --operating-hours 5", "bring their own hours"),
        ("--cost-at mean", "--cost-at: 'mean' needs samples: add --samples"),
        ("--discount-rate 5", "such as 0.05 or 5%"),
        ("--discount-rate 5%", "needs --periods"),
        ("--budget-groups zone", "needs --deviation"),
        ("--earliest-year 2030", "needs --parallel-candidates"),
        (f"{YEARS} --kappa 1 --deviation 5 --uncertainty-state noon", "it has 'peak', 'night'"),
        ("--periods a.csv --operating-states b.csv", "2 problems"),
        (f"{YEARS} --method sdp", "knows no periods"),
    ],
)
def test_flags_that_do_not_fit_are_refused(command, flags, cause):
    assert cause in command(f"solve net.json {flags}", code=2).err


def test_of_two_files_of_samples_for_one_table_the_last_counts(command, folder):
    (folder / "b.csv").write_text("Homes\n50\n70\n")
    said = command("solve net.json --samples a.csv --samples b.csv --alpha 0.5 --json")
    assert "twice for one table" in said.err
    assert json.loads(said.out)["objective"] == pytest.approx(1100)


def test_an_infeasible_study_names_its_year_and_state(command):
    said = command(f"solve net.json {YEARS}", code=3).err
    assert "2031" in said and "peak" in said


def test_a_reader_that_leaves_early_does_not_lose_the_plan(command, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1, encoding="utf-8") as pipe, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", pipe)
        command(f"solve {STUDY} --output plan")
    assert pd.read_csv("plan/res_build.csv").year.tolist() == [2031]


def test_of_secure_states_the_one_that_loses_most_load_is_shown(command):
    net = pp.from_json("net.json")
    pp.create_load(net, 0, 200)  # so that the plant's side stays, and the town is cut off
    pp.to_json(net, "net.json")
    test = f"security net.json {YEARS} --year 2030 --islanding trip"
    assert "In 2030, peak, the grid is secure" in command(test).out


@pytest.mark.parametrize(("name", "expected"), [("Coast", "beside Coast"), (None, "beside line 0")])
def test_a_template_names_a_candidate_after_its_line(command, name, expected):
    net = pp.from_json("net.json")
    net.line["name"] = name
    pp.to_json(net, "net.json")
    command("template net.json --output sheets")
    assert pd.read_csv("sheets/candidates.csv").name.tolist() == [expected]
