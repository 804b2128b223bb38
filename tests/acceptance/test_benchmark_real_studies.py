"""On real studies: the benchmark's peers and checks are right, and its page follows its rows."""

import shutil
import sys
from collections import Counter
from dataclasses import replace
from math import nan

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep
from benchmarks import __main__ as command
from benchmarks import page, records, worker
from benchmarks.bench import Bench
from benchmarks.jobs import NO_PLAN, Job, Result
from benchmarks.real import checks, nets, rts, targets, year
from benchmarks.real.cases import CASES, Case

P_S = 100.0
FLOW = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


@pytest.fixture
def shifted_net():
    net = nets.real_net(Case("case14_ieee", 1.2))
    net.trafo.loc[net.trafo.index[0], "shift_degree"] = 5.0
    return net


def flows_mw(net, branches):
    pp.rundcpp(net)
    return [net[f"res_{table}"].at[index, FLOW[table]] for table, index in branches]


def test_the_loop_and_check_security_have_the_same_outages(shifted_net):
    rows = tep.check_security(shifted_net, nets.n_minus_1("skip"))[1:]
    checked = rows[rows.status.isin(["secure", "fails", "undecided"])]
    meshed = nets.meshed_branches(shifted_net)
    assert len(meshed) == 19
    assert set(meshed) == set(zip(checked.element_type, checked.element, strict=True))


def test_lightsim2grid_has_the_flows_of_pandapower(shifted_net):
    pytest.importorskip("lightsim2grid")
    from benchmarks.peers.lightsim import contingency_analysis
    from benchmarks.peers.matrices import matrices

    outages, rows = nets.meshed_branches(shifted_net)[::6], matrices(shifted_net)[1]
    analysed = contingency_analysis(shifted_net, outages)()
    for (table, index), after_mw in zip(outages, analysed, strict=True):
        shifted_net[table].at[index, "in_service"] = False
        expected = flows_mw(shifted_net, rows)
        shifted_net[table].at[index, "in_service"] = True
        assert after_mw[list(rows.values())] == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_plan_of_pypsa_has_the_flows_of_pandapower_and_serves_the_peak(shifted_net):
    pytest.importorskip("pypsa")
    from benchmarks.peers.pypsa_expansion import Expansion

    net = shifted_net
    net.line["max_i_ka"] *= 0.6
    expansion = Expansion(net, nets.peak_mw(net), 0, [])
    assert expansion.solve() and expansion.plan
    assert expansion.unserved_mw == pytest.approx(0, abs=1e-6)

    built, lines = nets.with_plan_built(net, expansion.plan), expansion.lines
    flow_mw = expansion.network.lines_t.p0.iloc[0][lines.index].to_numpy()
    built.load["p_mw"] = built.gen["p_mw"] = built.sgen["p_mw"] = 0.0
    for (table, index), mw in zip(lines.key, flow_mw, strict=True):
        pp.create_sgens(built, net[table].loc[index, nets.ENDS[table]].tolist(), [mw, -mw])
    circuits = np.array([1 + expansion.plan.get(key, 0) for key in lines.key])
    assert flow_mw / circuits == pytest.approx(flows_mw(built, lines.key), abs=1e-4)
    assert (abs(flow_mw) <= circuits * lines.rating_mw + 1e-4).all()


@pytest.mark.filterwarnings("ignore:outages that fail")
@pytest.mark.parametrize(("islanding", "hours"), [("trip", 0), (None, 8760)])
def test_the_drop_check_tells_an_optimal_plan_from_one_with_a_spare_circuit(islanding, hours):
    net = nets.real_net(Case("case5_pjm", 1.2))
    net.line["max_i_ka"] *= 0.6
    net.candidate_line["max_i_ka"] *= 0.6
    job = Job("plan", "", islanding=islanding, operating_hours=hours, check_s=600)
    outages = nets.n_minus_1(islanding) if islanding else None
    tep.run(net, contingencies=outages, operating_hours=hours, gap=1e-6)
    plan = nets.stored_plan(net)
    assert checks.drops(net, plan, job)["loss"] == len(plan) > 0

    unused = next(("line", index) for index in net.line.index if ("line", index) not in plan)
    forced = nets.with_plan_decided(net, plan | {unused: 1})
    tep.run(forced, contingencies=outages, operating_hours=hours, gap=1e-6)
    assert checks.drops(forced, nets.stored_plan(forced), job)["gain"] == 1


@pytest.mark.parametrize(
    ("redispatch", "plan", "holds"),
    [("free", {}, 1), ("preventive", {}, 0), ("preventive", {("line", 0): 1}, 1)],
)
def test_a_plan_is_judged_under_the_rule_of_its_job(redispatch, plan, holds):
    """Two plants feed 280 MW over two lines each. With no redispatch, each may send 120 MW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 100 / 3**0.5)
    pp.create_load(net, 2, 280)
    pp.create_gens(net, [0, 1], 0, min_p_mw=0, max_p_mw=300, slack=[True, False], controllable=True)
    pp.create_lines_from_parameters(net, [0, 0, 1, 1], [2] * 4, 1, 0, 1, 0, 1)
    tep.create_parallel_candidates(net, net.line.index, 1.0)
    job = Job("pypsa", "", islanding="skip", redispatch=redispatch, check_s=600)
    assert checks.holds(net, plan, job) == {"holds": holds}


def test_the_worker_leaves_out_the_heuristic_that_is_named(monkeypatch, tmp_path):
    names = [own.__name__ for own in worker.HEURISTICS]
    monkeypatch.setattr(worker, "HEURISTICS", list(worker.HEURISTICS))
    monkeypatch.setattr(worker.signal, "setitimer", lambda *_: None)
    monkeypatch.setitem(worker.TASKS, "run", lambda _: lambda: Result("done"))
    worker.main(Job("run", "", without=names[1]), tmp_path / "result.json")
    assert [own.__name__ for own in worker.HEURISTICS] == names[:1] + names[2:]


def bench_giving(result, **settings):
    """P is `P_S`, and every other job has that result."""
    loop = Result("done", 1.0, figures={"outages": 10 * P_S, "sampled": 10})
    return Bench(measure=lambda job: loop if job.task == "outage loop" else result, **settings)


@pytest.mark.parametrize(
    ("status", "figures", "longest_s", "met"),
    [
        ("time_limit", {"loss": 3}, 500, True),
        ("time_limit", {"loss": 3}, 20, True),
        ("time_limit", {"loss": 2}, 500, None),
        ("time_limit", {"loss": 2, "open": 1}, 500, None),
        ("time_limit", {"gain": 1}, 500, False),
        ("time_limit", {"gain": 1}, 20, None),
        ("optimal", {"gain": 1}, 20, False),
        (NO_PLAN, None, 500, False),
        (NO_PLAN, None, 20, None),
    ],
)
def test_a_plan_is_lean_only_if_every_circuit_is_shown_needed(status, figures, longest_s, met):
    counts = {} if figures is None else Counter(reinforced=3, **figures)
    bench = bench_giving(Result(status, 1.0, figures=counts), cases=CASES[:1], longest_s=longest_s)
    (row,) = targets.trip(bench)
    assert (row.met, row.job.time_limit_s) == (met, min(2 * P_S, longest_s))


@pytest.mark.parametrize(
    ("near_s", "gap", "peak_mb", "verdicts"),
    [(99, 0.05, 1999, [True] * 3), (101, 0.051, 2001, [False] * 3)],
)
def test_the_verdicts_on_a_secure_plan(near_s, gap, peak_mb, verdicts):
    progress = [[1.0, 0.0, 21_800_000], [near_s, 0.0, 21_700_000]]
    result = Result("time_limit", 3 * P_S, gap=gap, peak_mb=peak_mb, progress=progress)
    bench = bench_giving(result, cases=(Case("case1354_pegase"),))
    assert [row.met for row in targets.secure(bench)] == verdicts


@pytest.mark.parametrize(
    ("first_s", "known_s", "lower", "most_p", "verdicts"),
    [
        (99, 499, 6_200_000, 10, [True, True, True]),
        (101, 501, 6_190_000, 10, [False, False, False]),
        (99, 499, 6_190_000, 6, [True, True, None]),
    ],
)
def test_one_preventive_run_gives_every_verdict(first_s, known_s, lower, most_p, verdicts):
    progress = [[1.0, 0.0, nan], [first_s, 0.0, 6_882_000], [known_s, 0.0, 6_881_000]]
    result = Result("time_limit", most_p * P_S, lower, 6_881_000, 0.1, first_s, progress=progress)
    *ours, peer = targets.preventive(bench_giving(result, cases=CASES[:1], most_p=most_p))
    assert [row.met for row in ours] == verdicts
    assert {row.job.time_limit_s for row in (*ours, peer)} == {most_p * P_S}


@pytest.mark.parametrize(("capital", "met"), [(109_718_000, True), (109_719_000, False)])
def test_the_rts_is_judged_by_capital_and_by_a_loop_for_each_state(capital, met):
    result = Result("optimal", 39 * P_S, capital / 40, capital / 40, investment=capital)
    assert [row.met for row in targets.rts_capital(bench_giving(result))] == [met, True]


@pytest.mark.parametrize(
    ("pruned", "fallback", "met"), [(1, 0, True), (0, 0, False), (1, 1, False)]
)
def test_neither_a_fallback_nor_an_unpruned_plan_meets_the_target(pruned, fallback, met):
    result = Result("time_limit", 12.1 * P_S, figures={"pruned": pruned, "fallback": fallback})
    assert [row.met for row in targets.rts_fuel(bench_giving(result))] == [met]


def invented(job, time_s):
    if job.task == "outage loop":
        return Result("done", time_s, figures={"outages": 100, "sampled": 10})
    figures = {"secure": 9, "fails": 1, "undecided": 0}
    if job.task in ("plan", "pypsa"):
        figures |= {"reinforced": 2, "gain": 0, "loss": 2, "open": 0, "copper_plate": 1.0}
        figures |= {"intact_secure": 1, "intact_fails": 0, "cost_at_peak": 5.0}
    progress = [[0.1, 1.0, nan], [0.2, 2.0, 9.0]]
    result = Result("optimal", time_s, 5.0, 5.0, 0.0, 0.2, progress=progress, figures=figures)
    return replace(
        result, investment=4.0, grid_gap=0.0, time_s=time_s / (1 + (job.task == "pypsa"))
    )


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    def call(*arguments, time_s=1.0):
        class Invented(Bench):
            def __init__(self, **settings):
                super().__init__(measure=lambda job: invented(job, time_s), **settings)

        monkeypatch.setattr(command, "Bench", Invented)
        monkeypatch.setattr(targets, "find_spec", lambda name: True)
        results = ["--results", str(tmp_path / "rows.jsonl")]
        monkeypatch.setattr(sys, "argv", ["benchmarks", *results, *arguments])
        return command.main()

    return call


def test_rows_accumulate_and_each_keeps_its_own_p(invoke, tmp_path):
    invoke("--rows", "secure", "--cases", "case118_ieee", "case300_ieee", time_s=1.0)
    invoke("--rows", "secure", "--cases", "case300_ieee", time_s=2.0)
    rows = [record.row for record in records.latest(tmp_path / "rows.jsonl")]
    assert [(row.job.study, row.result.time_s, row.unit_s) for row in rows] == [
        *[("case118_ieee", 1.0, 10.0)] * 2,
        *[("case300_ieee", 2.0, 20.0)] * 2,
    ]


@pytest.fixture
def profiles(tmp_path):
    """Files in RTS-GMLC's layout, of two branches and two days."""
    hours = {
        name: dict.fromkeys(own, 100 + np.arange(48))
        for name, own in (year.FILES | {"DAY_AHEAD_pv.csv": ["115_PV_1"]}).items()
    }
    numbers = [107, 113, 115, 116, 123, 216, 223, 315]
    buses = {"Bus ID": numbers, "Bus Name": "a", "BaseKV": [138, *[230] * 7], "Area": 1}
    branches = {"UID": ["A1", "A2"], "From Bus": [107, 113], "To Bus": [113, 115], "R": 0.003}
    branches |= {"X": 0.04, "Cont Rating": 400, "LTE Rating": 500, "STE Rating": 600}
    units = {"GEN UID": ["107_CC_1", "113_CT_1", "115_PV_1"], "Bus ID": numbers[:3], "VOM": 1}
    units |= {"Unit Type": ["CC", "CT", "PV"], "Fuel": ["NG", "NG", "Solar"], "PMax MW": 350}
    grid = {
        "bus.csv": buses | {"MW Load": [30, 0, 10, *[0] * 5]},
        "branch.csv": branches | {"Tr Ratio": [1, 0], "Length": [0, 10]},
        "gen.csv": units | {"Ramp Rate MW/Min": 4, "HR_incr_2": 7000, "Fuel Price $/MMBTU": 3},
    }
    for name, columns in (hours | grid).items():
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
    return tmp_path


def test_the_rts_has_the_reactances_ratings_and_ramps_of_its_files(profiles):
    net = rts.state_net(profiles, has_fuel=True, has_periods=False)
    assert net.gen.max_redispatch_mw.tolist() == [60] * 2 + [120] * 6
    assert set(net.poly_cost.cp1_eur_per_mw) == {22}
    assert nets.ratings_mw(net, "line").tolist() == pytest.approx([400])
    assert net.candidate_line.short_term_rating_percent.tolist() == [150, 150]
    assert net.candidate_line.construction_cost.tolist() == [22_312_000, 7_809_000]
    flow_mw = flows_mw(net, [("trafo", 0), ("line", 0)])
    angle_rad = -np.radians(net.res_bus.va_degree[[107, 115]])
    assert flow_mw == pytest.approx([39, 13])
    assert angle_rad.tolist() == pytest.approx([0.39 * 0.04, 0.13 * 0.04])


@pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
@pytest.mark.parametrize("group", ["rts_capital", "rts_periods", "rts_year"])
def test_the_rts_rows_give_the_capital_of_the_upgrade_that_the_peak_needs(
    profiles, monkeypatch, group
):
    """Bus 115 takes over 160 MW at the peak, through a line of 120 MW."""
    for name, row, column, value in (
        ("branch.csv", 1, "Cont Rating", 120),
        ("gen.csv", 2, "Bus ID", 113),
        ("bus.csv", 0, "MW Load", 0),
    ):
        cells = pd.read_csv(profiles / name)
        cells.loc[row, column] = value
        cells.to_csv(profiles / name, index=False)
    job = next(targets.RTS_GROUPS[group](bench_giving(Result("done"), rts_folder=profiles))).job
    monkeypatch.setattr(rts, "_GAS_BUSES", [113])
    monkeypatch.setattr(rts, "_LOAD_GROWTH", 1.05)
    result = worker.TASKS[job.task](job)()()
    assert (result.plan, result.investment) == ("1 × line 1", 7_809_000)


def test_further_years_pair_the_same_loads_with_other_wind(invoke, profiles):
    invoke("--rows", "year", "--rts", str(profiles))
    rows = [record.row for record in records.latest(profiles / "rows.jsonl")]
    assert [row.job.n_samples for row in rows] == [48, 48, 480]
    samples = year.year_net(profiles, 96).uncertainty_sample
    by_hour = samples.pivot(index="sample", columns=["element_type", "element"], values="p_mw")
    assert len(by_hour.drop_duplicates()) == 96
    assert len(by_hour["load"].drop_duplicates()) == 48


def test_every_place_of_the_page_is_filled_and_its_prose_stays(invoke, tmp_path, profiles):
    path = shutil.copy(page.DEFAULT_PAGE, tmp_path / "page.md")
    prose = page._PLACE.sub("", path.read_text(encoding="utf-8"))
    invoke("--methods", "affine", "--rts", str(profiles))
    path.write_text(page._PLACE.sub(r"\1stale\n\3", path.read_text("utf-8")), "utf-8")
    invoke("--write-page", str(path))
    text = path.read_text(encoding="utf-8")
    assert page._PLACE.sub("", text) == prose
    assert text.count(f"*Release {tep.__version__}, ") == len(page._PLACES)
    assert "\nstale\n" not in text
    assert (tmp_path / "images" / "gap-against-time.png").stat().st_size > 0


def test_only_tables_with_rows_of_the_whole_search_are_rewritten(invoke, tmp_path):
    path = shutil.copy(page.DEFAULT_PAGE, tmp_path / "page.md")
    invoke("--rows", "limited_redispatch", "--cases", "case14_ieee")
    invoke("--rows", "limited_redispatch", "secure", "--without", "dive")
    invoke("--write-page", str(path))
    before, after = (
        {place[2]: place[0] for place in page._PLACE.finditer(own.read_text(encoding="utf-8"))}
        for own in (page.DEFAULT_PAGE, path)
    )
    assert [name for name in before if before[name] != after[name]] == ["limited"]
    assert after["limited"].count("| case") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cases", "case118"], "PGLib-OPF has no 'case118'"),
        (["--cases", "case118_ieee:0"], "must be a number above 0"),
        (["--rts", "nowhere"], "DAY_AHEAD_regional_Load.csv"),
        (["--rows", "rts_year"], "give --rts DIR for rts_year"),
        (["--without", "luck"], "invalid choice: 'luck'"),
        (["--longest", "-1"], "must be a number above 0"),
        (["--write-page"], "line 1 of"),
    ],
)
def test_bad_input_is_named(invoke, tmp_path, capsys, arguments, message):
    (tmp_path / "rows.jsonl").write_text("{}\n")
    with pytest.raises(SystemExit):
        invoke(*arguments)
    assert message in capsys.readouterr().err
