"""Judges `dispatch` and `apply_plan` after an outage by pandapower's DC power flow."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_robust_tep as tep

TOLERANCE_MW = 1e-4


def outages(net, status="secure"):
    rows = net.res_contingency[net.res_contingency.status == status]
    return list(zip(rows.element_type, rows.element, strict=True))


def circuits(net):
    """In service; a three-winding transformer counts as one."""
    tables = (net[kind] for kind in ("line", "trafo", "trafo3w", "impedance"))
    return sum((table.in_service * table.get("parallel", 1)).sum() for table in tables)


def loading_percent(net):
    """Of a solved net, by table. Voltages are nominal, so current stands for power."""
    kinds = ("line", "trafo", "trafo3w")
    loading = {kind: net[f"res_{kind}"].loading_percent for kind in kinds}
    line_kv = net.bus.vn_kv[net.line.from_bus].to_numpy()
    line_mw = 3**0.5 * line_kv * net.line.max_i_ka * net.line.df * net.line.parallel
    loading["line"] = 100 * net.res_line.p_from_mw.abs() / line_mw
    loading["trafo"] = 100 * net.res_trafo.p_hv_mw.abs() / (net.trafo.sn_mva * net.trafo.parallel)
    return loading | {"impedance": 100 * net.res_impedance.p_from_mw.abs() / net.impedance.sn_mva}


def replayed(net, outage, **values):
    """The net after the outage, solved: no slack makes up for anything, and no limit is broken."""
    after = tep.apply_plan(net, outage=outage, **values)
    table = tep.dispatch(net, outage=outage, **values)
    pp.rundcpp(after, numba=False)

    served_mw = net.load.p_mw * net.load.scaling
    served_mw.update(pd.Series(values.get("load", {}), dtype=float))
    for kind, element, p_mw in table.itertuples(index=False):
        if kind == "shedding":
            served_mw[element] -= p_mw
        elif kind == "load":
            served_mw[element] = p_mw
        elif not kind.startswith("dcline"):
            found_mw = np.nan_to_num(after[f"res_{kind}"].p_mw[element])
            assert found_mw == pytest.approx(p_mw, abs=TOLERANCE_MW), (kind, element)
    np.testing.assert_allclose(after.res_load.p_mw, served_mw, atol=TOLERANCE_MW)
    added_mw = after.res_ext_grid.p_mw.drop(net.ext_grid.index)
    np.testing.assert_allclose(added_mw, 0, atol=TOLERANCE_MW)

    for kind in ("gen", "ext_grid"):
        p_mw, limits = after[f"res_{kind}"].p_mw, after[kind].reindex(columns=["max_p_mw"])
        assert not (p_mw > limits.max_p_mw + TOLERANCE_MW).any()
    for kind, percent in loading_percent(after).items():
        own = after[kind].reindex(columns=["emergency_rating_percent"]).iloc[:, 0].astype(float)
        limit = own.fillna(net.res_tep.emergency_rating_percent[0])
        assert not (percent > limit + 1e-3).any(), (outage, kind, percent.max())
    return after
