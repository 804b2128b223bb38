"""Studies as pandapower nets, and back."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pp_robust_tep as tep
from benchmarks.studies import NEW_ROUTE, Circuits, Study

BASE_MVA = 100.0
KV = 230.0
OHM_PER_PU = KV**2 / BASE_MVA
MW_PER_KA = np.sqrt(3) * KV


def study_net(study: Study) -> pp.pandapowerNet:
    """The grid with its candidates and budget set, ready for `run`."""
    net = _existing_net(study)
    copies = study.beside != NEW_ROUTE
    if copies.any():
        tep.create_parallel_candidates(
            net,
            study.beside[copies],
            study.construction_cost[copies],
            max_circuits=int(study.max_circuits[copies].max()),
        )
    for row in np.flatnonzero(~copies):
        tep.create_candidate_line_from_parameters(
            net,
            *_line_arguments(study.candidates[row]),
            construction_cost=study.construction_cost[row],
            max_circuits=int(study.max_circuits[row]),
        )
    if study.kappa:
        tep.create_budget_uncertainty(net, study.kappa, deviation_percent=study.deviation_percent)
    return net


def investment_study(net: pp.pandapowerNet) -> Study:
    """The least-investment problem of a net of lines whose buses are numbered from 0."""
    sources = pd.concat(
        [table[["bus", "max_p_mw"]] for table in (net.gen, net.ext_grid) if len(table)]
    )
    offered = net.candidate_line
    return Study(
        load_mw=np.bincount(net.load.bus, net.load.p_mw * net.load.scaling, len(net.bus)),
        gen_bus=sources.bus.to_numpy(int),
        gen_max_mw=sources.max_p_mw.to_numpy(float),
        gen_cost=np.ones(len(sources)),
        existing=_circuits(net, net.line).times(net.line.parallel.to_numpy(int)),
        candidates=_circuits(net, offered),
        beside=np.full(len(offered), NEW_ROUTE),
        construction_cost=offered.construction_cost.to_numpy(float),
        max_circuits=offered.max_circuits.to_numpy(int),
    )


def load_samples(net: pp.pandapowerNet, n_hours: int, seed: int = 0) -> pd.DataFrame:
    """Synthetic hourly MW. Each load has its own daily and yearly swing, and its own noise."""
    rng = np.random.default_rng(seed)
    n_loads, hour = len(net.load), np.arange(n_hours)[:, None]

    def swing(period_h: float, size: float) -> np.ndarray:
        phase = rng.normal(0, 0.6, n_loads)
        return size * rng.uniform(0.5, 1.5, n_loads) * np.sin(2 * np.pi * hour / period_h + phase)

    shape = 0.85 + swing(24, 0.1) + swing(8784, 0.07)
    shape += rng.normal(0, 0.04, shape.shape)
    return pd.DataFrame(shape * net.load.p_mw.to_numpy(), columns=net.load.index)


def _existing_net(study: Study) -> pp.pandapowerNet:
    net = pp.create_empty_network(sn_mva=BASE_MVA)
    pp.create_buses(net, len(study.load_mw), KV)
    consuming, producing = np.flatnonzero(study.load_mw > 0), np.flatnonzero(study.load_mw < 0)
    pp.create_loads(net, consuming, study.load_mw[consuming])
    if len(producing):
        pp.create_sgens(net, producing, -study.load_mw[producing], controllable=False)
    gens = pp.create_gens(
        net, study.gen_bus, 0.0, min_p_mw=0.0, max_p_mw=study.gen_max_mw, controllable=True
    )
    net.gen.loc[gens[0], "slack"] = True
    pp.create_poly_costs(net, gens, "gen", study.gen_cost)
    start, end, length_km, *per_km = _line_arguments(study.existing)
    pp.create_lines_from_parameters(net, start, end, length_km, *per_km, max_loading_percent=100.0)
    return net


def _line_arguments(circuits: Circuits) -> tuple[Any, ...]:
    """From bus, to bus, length, resistance, reactance, capacitance and current limit."""
    x_ohm, max_i_ka = circuits.x_pu * OHM_PER_PU, circuits.rating_mw / MW_PER_KA
    return circuits.from_bus, circuits.to_bus, 1.0, 0.0, x_ohm, 0.0, max_i_ka


def _circuits(net: pp.pandapowerNet, lines: pd.DataFrame) -> Circuits:
    kv = net.bus.vn_kv.loc[lines.from_bus].to_numpy()
    return Circuits(
        lines.from_bus.to_numpy(int),
        lines.to_bus.to_numpy(int),
        (lines.x_ohm_per_km * lines.length_km).to_numpy(float) * BASE_MVA / kv**2,
        lines.max_i_ka.to_numpy(float) * np.sqrt(3) * kv,
    )
