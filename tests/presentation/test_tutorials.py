import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "tutorials"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
# The figures that each tutorial's text quotes, checked in its own kernel.
CLAIMS = {
    "1_quick_start": """
assert (summary.objective, summary.lower_bound) == approx((956, 956), rel=1e-4)
assert expanded.res_line.loading_percent.max() <= 100.001
""",
    "2_the_paper": """
for objectives in (table.objective, *(by_k[k] for k in by_k)):
    assert list(objectives) == approx([1160, 1256, 1288, 1312], rel=1e-4)
assert all(by_alpha[k].is_monotonic_increasing for k in by_alpha)
assert [*same.objective, *differ.objective] == approx([1256, 1256, 6725, 6450], rel=1e-4)
assert (hierarchy.lower_bound, hierarchy.objective) == approx((956, 956), rel=1e-3)
assert on_paths.objective < 152 and on_paths.holds_under_dc is False
""",
    "3_your_own_net": """
assert (nominal.investment_cost, robust.investment_cost) == (0.6e6, 0.9e6)
assert yearly == approx(0.35e6, rel=0.01) and list(net.res_candidate_line.circuits) == [1, 1]
""",
    "4_from_load_history": """
assert (nominal.investment_cost, summary.investment_cost) == (110, 190)
assert 0.4 < (forecast.redispatch_unserved_mw > 0).mean() < 0.6
assert (robust.filter(regex="_mw$") > 1e-4).any(axis=1).mean() < 0.01
assert set(comparison.status) == {"optimal"}
""",
    "5_outages_and_ac": """
assert (strict.status[0], len(failures)) == ("secure", 10) and failures.islanding.mean() > 0.5
assert today.status.value_counts().to_dict() == {"secure": 175, "skipped": 9, "fails": 3}
worst = today.loc[today.shortfall_mw.idxmax()]
assert (worst.element_type, worst.element, round(worst.shortfall_mw)) == ("trafo", 0, 170)
assert secure.status == "optimal" and len(planned) == len(today) + 2
assert set(planned.status) == {"secure", "skipped"} and hopeless == [("group", "storm")]
assert "grid fails after 3 of 177 outages" in open("report.html", encoding="utf-8").read()
assert not before.feasible.any() and after.feasible.all()
assert list(net.candidate_line.name[net.res_candidate_line.built]) == ["2-6", "4-6"]
""",
    "6_large_grid_on_dask": """
assert {summary.status, *sweep.status} == {"optimal"}
assert sweep.lower_bound[1] <= summary.objective and summary.lower_bound <= sweep.objective[2]
""",
    "7_extending_in_pyomo": """
assert (plain, summary.objective) == approx((956, 1056), rel=1e-4)
assert list(net.res_dispatch.loc[0, ["min_p_mw", "max_p_mw"]]) == approx([100, 100])
""",
    "8_a_build_schedule": """
assert summary.status == "optimal"
assert schedule[["year", "name"]].values.tolist() == [[2035, "Valley 2"], [2040, "Docks 2"]]
assert list(today.status) == ["secure", "fails", "fails"] and set(planned) == {"secure"}
""",
    "9_what_security_costs": """
assert set(runs.status) == {"optimal"} and list(added.total) == approx([0.9, 2.3, 4.6], abs=0.1)
assert added.total.free < added.at_least.limited and added.total.limited < added.at_least.none
built = [own.candidate_line.replaces[own.res_candidate_line.built] for own in plans.values()]
assert [(own.notna().sum(), own.isna().sum()) for own in built] == [(2, 0), (2, 1), (2, 2)]
assert 100 < chosen.res_contingency.worst_short_term_loading_percent.max() <= 150
assert "USD" in open("report.html", encoding="utf-8").read()
""",
}


def test_the_index_lists_every_tutorial():
    index = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)
    assert all(f"({path.name})" in index for path in NOTEBOOKS)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_runs_and_shows_what_it_says(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(
        nbformat.v4.new_code_cell(f"from pytest import approx\n{CLAIMS[path.stem]}")
    )
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that figures show inline
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
