import json
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import presented_nets as nets
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import pp_robust_tep as tep
from pp_robust_tep import plotting
from pp_robust_tep.api.studies import evaluate, price_of_robustness
from pp_robust_tep.plotting.layout import place
from tests.acceptance.small_grids import triangle
from tests.oracle.nets import to_net

NET_PLOTS = [plotting.plot_grid, plotting.plot_rule, plotting.plot_bounds]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn(ax, gid):
    return next((collection for collection in ax.collections if collection.get_gid() == gid), None)


def ends(ax, gid):
    return [{tuple(line[0]), tuple(line[-1])} for line in drawn(ax, gid).get_segments()]


def bus_points(ax):
    return np.vstack([drawn(ax, gid).get_offsets() for gid in ("bus", "generation")])


def texts(artists):
    return [artist.get_text() for artist in artists]


@pytest.mark.parametrize("plot", NET_PLOTS)
def test_a_plot_uses_the_given_axes_and_leaves_the_net_alone(plot):
    net = nets.garver()
    net.bus["geo"] = None
    before, ax = pp.to_json(net), pyplot.subplots()[1]
    figures = pyplot.get_fignums()
    assert plot(net, ax=ax) is ax
    assert ax.has_data()
    assert pyplot.get_fignums() == figures
    assert pp.to_json(net) == before


def test_the_map_shows_the_plan_at_the_buses_coordinates():
    net = nets.garver(contingencies="n-1")
    ax = plotting.plot_grid(net)
    routes = np.array([{(0, 0), far_end} for far_end in [(2, 2), (0.6, 3.2), (4, 0)]])
    built = net.res_candidate_line.built.to_numpy()
    assert sorted(map(sorted, ends(ax, "built"))) == sorted(map(sorted, routes[built]))
    assert ends(ax, "rejected") == list(routes[~built])
    assert len(ends(ax, "existing")) == 6
    loading = sorted(drawn(ax, "loading").get_array())
    assert loading == pytest.approx(sorted(net.res_tep_branch.worst_loading_percent), abs=1e-5)


def test_lines_follow_their_own_course_from_either_end():
    net = nets.garver()
    ends_of = net.line.loc[0, ["to_bus", "from_bus"]]
    far, near = (json.loads(cell)["coordinates"] for cell in net.bus.geo[ends_of])
    course = [far, [9.0, 8.0], [9.0, 7.0], near]
    net.line.loc[0, "geo"] = json.dumps({"type": "LineString", "coordinates": course})
    net.line.loc[1, "geo"] = '{"coordinates": [[1, 2], [3]]}'
    lines = drawn(plotting.plot_grid(net), "existing")
    segments = dict(zip(lines.info, lines.get_segments(), strict=True))
    assert segments["line", 0].tolist() in (course, course[::-1])
    assert len(segments["line", 1]) == 2


def test_a_parallel_candidate_is_drawn_beside_the_course_of_its_line():
    net = pn.mv_oberrhein()
    line = net.line.geo.str.len().idxmax()
    tep.create_parallel_candidates(net, [line], 1.0)
    ax = plotting.plot_grid(net)
    course = np.array(json.loads(net.line.geo[line])["coordinates"])
    (beside,) = drawn(ax, "candidate").get_segments()
    distances = np.linalg.norm(beside[:, None] - course, axis=2).min(axis=0)
    assert 0 < distances.max() <= 0.11 * np.linalg.norm(course[0] - course[-1])


def test_a_figure_made_without_pyplot_stays_the_only_one():
    ax = Figure().subplots()
    plotting.plot_grid(nets.garver(), ax=ax)
    assert len(ax.figure.axes) == 2
    assert not pyplot.get_fignums()


def test_an_unsolved_net_shows_its_candidates():
    ax = plotting.plot_grid(tep.networks.garver6y())
    assert len(ends(ax, "candidate")) == 3
    assert drawn(ax, "loading") is None


def test_an_opened_line_is_marked():
    net = to_net(triangle(switchable=True))
    tep.run(net)
    ax = plotting.plot_grid(net)
    assert (len(ends(ax, "opened")), len(ends(ax, "loading"))) == (1, 2)


def test_three_winding_transformers_and_couplers_are_drawn():
    net = pn.example_multivoltage()
    ax = plotting.plot_grid(net)
    assert len(ends(ax, "link")) == ((net.switch.et == "b") & net.switch.closed).sum()
    windings = 3 * len(net.trafo3w) + len(net.trafo) + len(net.impedance)
    open_lines = net.switch.element[(net.switch.et == "l") & ~net.switch.closed].nunique()
    assert len(ends(ax, "existing")) == windings + len(net.line) - open_lines


def test_a_large_grid_is_laid_out_with_short_branches_and_bounded_labels():
    net = nets.large()
    net.bus["geo"] = None
    ax = plotting.plot_grid(net)
    points = bus_points(ax)
    lengths = [np.linalg.norm(line[0] - line[-1]) for line in drawn(ax, "existing").get_segments()]
    assert len(np.unique(points.round(3), axis=0)) == 1354
    assert np.mean(lengths) < 0.2 * pdist(points).mean()
    assert not ax.texts
    ax = plotting.plot_rule(net, max_elements=3)
    assert ax.images[0].get_array().shape == (3, 40)
    assert "40 largest of 60" in ax.get_title()


@settings(max_examples=30)
@given(st.data(), st.integers(1, 14))
def test_any_graph_gets_the_same_distinct_points_each_time(data, count):
    node = st.integers(0, count - 1)
    start, end = np.array(data.draw(st.lists(st.tuples(node, node))), int).reshape(-1, 2).T
    known = sorted(data.draw(st.sets(node)))
    given_points = np.full(count, np.nan, complex)
    given_points[known] = [complex(k, k * k) for k in known]
    points, kept = place(given_points, start, end)
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(4))) == count
    assert np.array_equal(points, place(given_points, start, end)[0])
    assert kept == (len(known) >= max(2, count / 2))
    assert not kept or np.array_equal(points[known], given_points[known])


def test_the_heat_map_is_the_rule():
    net = nets.garver()
    ax = plotting.plot_rule(net)
    shown = pd.DataFrame(ax.images[0].get_array(), index=texts(ax.get_yticklabels()))
    for load, p_mw in net.load.p_mw.items():
        change = tep.dispatch(net, load={load: p_mw + 1}).p_mw - net.res_dispatch.p_mw
        column = shown[load].reindex(net.gen.name, fill_value=0)
        assert list(column) == pytest.approx(list(change), abs=1e-9)


def test_names_stay_text():
    net = nets.awkward()
    net.bus["name"] = ["$x^2$", r"$\nosuch{$", r"\$", "<b>", "=1+1", None]
    ax = plotting.plot_grid(net)
    ax.figure.canvas.draw()  # bad mathtext would raise here
    assert {*net.bus.name[:5], "5"} <= set(texts(ax.texts))
    ax = plotting.plot_rule(net)
    ax.figure.canvas.draw()
    assert nets.AWKWARD_NAMES[3] in texts(ax.get_xticklabels())


def test_the_bounds_end_at_the_result():
    upper, lower = plotting.plot_bounds(nets.garver()).lines
    assert (upper.get_ydata()[-1], lower.get_ydata()[-1]) == pytest.approx((956, 956), rel=1e-4)


def test_the_price_of_robustness_is_in_percent():
    table = price_of_robustness(tep.networks.garver6y(), kappa=[5, 0, 2])
    ax = plotting.plot_price_of_robustness(table)
    assert list(ax.lines[0].get_xdata()) == [0, 2, 5]
    assert list(ax.lines[0].get_ydata()) == pytest.approx([0, 9600 / 860, 25200 / 860], abs=0.02)
    assert texts(ax.texts) == ["invest 100", "invest 200"]


def test_a_setting_without_a_plan_is_marked():
    table = price_of_robustness(tep.networks.garver6y(), kappa=[2, 5], max_investment=100)
    ax = plotting.plot_price_of_robustness(table)
    assert texts(ax.get_legend().texts) == ["no plan: infeasible"]
    assert list(ax.lines[-1].get_xdata()) == [5]


def test_out_of_sample_costs_are_sorted_and_failures_counted():
    net = nets.garver()
    results = evaluate(net, pd.DataFrame(np.outer([1.0, 2.0, 1.05], net.load.p_mw)))
    ax = plotting.plot_out_of_sample({r"_$\nosuch$": results})
    ax.figure.canvas.draw()
    assert list(ax.lines[0].get_ydata())[1:] == pytest.approx([798, 760])
    assert texts(ax.get_legend().texts)[1] == r"_$\nosuch$, redispatch: 1 of 3 fail (×)"


def test_without_a_rule_only_redispatch_is_drawn():
    net = nets.without_rule()
    ax = plotting.plot_out_of_sample(evaluate(net, net.load[["p_mw"]].T))
    assert texts(ax.get_legend().texts) == ["redispatch: 0 of 1 fail (×)"]
    assert "critical scenarios" in plotting.plot_grid(net).figure.axes[1].get_ylabel()
    with pytest.raises(tep.InputError, match="no affine rule"):
        plotting.plot_rule(net)


def test_bad_input_is_refused_before_a_figure_opens():
    stale = nets.garver()
    stale.load["p_mw"] *= 1.1
    calls = {
        "no results": lambda: plotting.plot_bounds(tep.networks.garver6y()),
        "has changed": lambda: plotting.plot_grid(stale),
        "pandapower net": lambda: plotting.plot_grid("net.json"),
        "max_sources": lambda: plotting.plot_rule(nets.garver(), max_sources=0),
        "price_percent": lambda: plotting.plot_price_of_robustness(stale.res_tep),
        "evaluate": lambda: plotting.plot_out_of_sample(stale),
    }
    for message, call in calls.items():
        with pytest.raises(tep.InputError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_the_package_and_the_report_work_without_matplotlib(tmp_path):
    code = (
        "import sys; sys.modules['matplotlib'] = None; import pp_robust_tep as tep;"
        "net = tep.networks.garver6y(); tep.run(net); tep.report(net, 'r.html')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert "<dd>956</dd>" in (tmp_path / "r.html").read_text(encoding="utf-8")
