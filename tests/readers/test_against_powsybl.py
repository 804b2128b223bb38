"""Files that pypowsybl writes or reads, against the flows of its own solver."""

import re
import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pypowsybl import loadflow, network

from tests.readers.exchange_files import UCTE, read
from tests.readers.test_cgmes_equipment import xml

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:pypowsybl")
ENDS = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


def solve(grid, slack, is_ac):
    """With the slack at a generator, and no control that pandapower lacks."""
    options = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": grid.get_generators().bus_id[slack],
        "newtonRaphsonConvEpsPerEq": "1e-8",
    }
    parameters = loadflow.Parameters(
        distributed_slack=False,
        read_slack_bus=False,
        use_reactive_limits=False,
        component_mode=loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters=options,
    )
    results = (loadflow.run_ac if is_ac else loadflow.run_dc)(grid, parameters)
    assert results[0].status == loadflow.ComponentStatus.CONVERGED


def their_flows(grid):
    """By ID, the most that passes an end of each branch."""
    tables = [
        grid.get_lines(),
        grid.get_2_windings_transformers(),
        grid.get_3_windings_transformers(),
        grid.get_boundary_lines(all_attributes=True).rename(
            columns={"p": "p1", "boundary_p": "p2"}
        ),
    ]
    flows = [t.filter(regex="^p[123]$").abs().max(axis=1) for t in tables if len(t)]
    return pd.concat(flows).fillna(0.0)


def our_flows(net, key):
    flows = {}
    for et, ends in ENDS.items():
        largest = net[f"res_{et}"][[f"p_{end}_mw" for end in ends]].abs().max(axis=1)
        flows |= {net[et][key][index].removeprefix("_"): mw for index, mw in largest.items()}
    return pd.Series(flows).fillna(0.0)


def through_cgmes(grid, folder, version):
    settings = {"iidm.export.cgmes.cim-version": {"2.4.15": "16", "3.0": "100"}[version]}
    (folder / "a.zip").write_bytes(grid.save_to_binary_buffer("CGMES", settings).getvalue())
    # A model that came from CGMES refers to a boundary set for some of its base voltages.
    equipment = zipfile.ZipFile(folder / "a.zip").read("file_EQ.xml").decode()
    pattern = r'(?s)<cim:VoltageLevel rdf:ID="_(.*?)".*?BaseVoltage rdf:resource="#(.*?)"'
    kv = grid.get_voltage_levels().nominal_v
    bases = [
        ("BaseVoltage", base, {"nominalVoltage": kv[level]})
        for level, base in re.findall(pattern, equipment)
        if level in kv and f'ID="{base}"' not in equipment
    ]
    (folder / "boundary.xml").write_text(xml(2, ["EquipmentBoundary"], bases))
    return read(folder)[0]


@pytest.mark.parametrize(
    ("name", "version", "ac_tolerance"),
    [
        ("ieee57", "3.0", 1e-3),
        ("four_substations_node_breaker_network", "2.4.15", 1e-3),
        ("metrix_tutorial_six_buses_network", "3.0", 1e-3),
        # A boundary line has all its charging at one end, and the export spreads it over both.
        ("eurostag_tutorial_example1_with_tie_lines_and_areas", "2.4.15", 0.2),
        ("micro_grid_be_network", "3.0", 0.2),
    ],
)
def test_a_bundled_network_keeps_its_flows_through_cgmes(tmp_path, name, version, ac_tolerance):
    grid = getattr(network, f"create_{name}")()
    slack = grid.get_generators().query("voltage_regulator_on").max_p.idxmax()
    solve(grid, slack, is_ac=True)
    net = through_cgmes(grid, tmp_path, version)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -1e9, 1e9
    pp.runpp(net, numba=False, enforce_q_lims=True)  # by which a converter keeps its reactive power
    assert their_flows(grid).max() > 50
    assert dict(our_flows(net, "origin_id")) == pytest.approx(
        dict(their_flows(grid)), abs=ac_tolerance
    )
    voltages = grid.get_buses().v_mag.dropna()
    found_kv = (net.res_bus.vm_pu * net.bus.vn_kv).dropna().to_numpy()
    assert max(abs(found_kv / kv - 1).min() for kv in voltages) < ac_tolerance / 100

    solve(grid, net.gen.origin_id[net.gen.slack].iloc[-1].removeprefix("_"), is_ac=False)
    net.shunt["p_mw"] = 0.0  # which pypowsybl's DC flow leaves out
    pp.rundcpp(net, numba=False)
    assert dict(our_flows(net, "origin_id")) == pytest.approx(dict(their_flows(grid)), abs=1e-3)


def test_limits_and_set_points_come_through_cgmes(tmp_path):
    grid = network.create_four_substations_node_breaker_network()
    net = through_cgmes(grid, tmp_path, "3.0")
    unit, ours = grid.get_generators(all_attributes=True).loc["GH1"], net.gen.set_index("name")
    expected = [unit.max_p, unit.min_q_at_target_p, unit.max_q_at_target_p, unit.target_v / 400]
    assert list(
        ours.loc["GH1", ["max_p_mw", "min_q_mvar", "max_q_mvar", "vm_pu"]]
    ) == pytest.approx(expected)
    assert ours.max_q_mvar["SVC"] == pytest.approx(0.05 * 400**2)
    band = net.bus.loc[ours.bus["GH1"], ["min_vm_pu", "max_vm_pu"]]
    assert list(band) == pytest.approx([390 / 400, 440 / 400])
    assert net.line.set_index("name").max_i_ka["LINE_S3S4"] == pytest.approx(0.931)
    assert sorted(net.dcline.p_mw) == [10, 80]


def assert_same_dc_flows(net, grid, slack, tolerance_mw):
    """By size, as the formats rename every branch."""
    solve(grid, slack, is_ac=False)
    pp.rundcpp(net, numba=False)
    found, expected = np.sort(our_flows(net, "name")), np.sort(their_flows(grid))
    assert found == pytest.approx(expected, abs=tolerance_mw)


def exported(grid, folder, format_name, **settings):
    archive = zipfile.ZipFile(grid.save_to_binary_buffer(format_name, settings))
    return archive.extract(archive.namelist()[0], folder)


@pytest.mark.parametrize("format_name", ["PSS/E", "UCTE"])
def test_a_bundled_network_keeps_its_dc_flows_through_text(tmp_path, format_name):
    grid = network.create_ieee14()
    # UCTE has no shunts, and needs countries and finite limits.
    stations, units = grid.get_substations().index, grid.get_generators().index
    grid.remove_elements(list(grid.get_shunt_compensators().index))
    grid.create_minmax_reactive_limits(id=units, min_q=[-999] * 5, max_q=[999] * 5)
    grid.update_substations(id=stations, country=["FR"] * len(stations))
    path = exported(grid, tmp_path, format_name, **{"ucte.export.naming-strategy": "Counter"})
    net, _ = read(path)
    if format_name == "UCTE":  # it knows only its own voltage levels, and few digits
        grid = network.load(path)
    slack = grid.get_generators().target_p.idxmax()
    assert_same_dc_flows(net, grid, slack, 1e-3)


@settings(max_examples=3, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(["SYMM", "ASYM"]),
    angle=st.integers(-179, 179),
    step=st.integers(-16, 16),
    ratio_step=st.integers(-10, 10),
)
@example(kind="SYMM", angle=-90, step=4, ratio_step=0)
@example(kind="SYMM", angle=60, step=-9, ratio_step=5)
def test_ucte_shifters_agree(tmp_path_factory, kind, angle, step, ratio_step):
    regulation = f"1.250 10 {ratio_step:3}       2.000 {angle:5.0f} 16 {step:3}       {kind}"
    text = UCTE.replace("                   2.000 90.00 16   8       SYMM", regulation)
    path = tmp_path_factory.mktemp("ucte") / "a.uct"
    path.write_text(text, "utf-8")
    assert_same_dc_flows(read(path)[0], network.load(path), "DNORTH11_generator", 1e-3)
