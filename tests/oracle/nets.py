"""Cases as pandapower nets, through the public interface, and back."""

import copy
from functools import cache
from math import isfinite, nan, sqrt

import pandapower as pp
import pandas as pd

import pp_robust_tep as tep
from tests.oracle.cases import BASE_MVA, Branch, Budget, Case, Generator, Load, Plan

KV = 230.0
OHM_PER_PU = KV**2 / BASE_MVA
MW_PER_KA = sqrt(3) * KV


def to_net(case):
    """A fresh net. Every element's index is its position among those of its kind."""
    return copy.deepcopy(_net(case))


def plan_of(case, net):
    """The plan in the result tables of `to_net(case)`."""
    circuits = tuple(
        int(net[f"res_candidate_{kind}"].circuits.at[index])
        for kind, index in candidate_indices(case)
    )
    opened = tuple(
        position
        for position, branch in enumerate(case.branches)
        if branch.switchable and net.res_switched_line.opened.at[case.table_index(position)]
    )
    return Plan(circuits, opened)


def candidate_indices(case):
    kinds = [candidate.branch.kind for candidate in case.candidates]
    return [(kind, kinds[:position].count(kind)) for position, kind in enumerate(kinds)]


def from_net(net):
    """The grid of a net of lines, loads, gens and ext_grids, with every price at one.

    Generators are those of `net.gen`, then those of `net.ext_grid`.
    """
    row = {bus: position for position, bus in enumerate(net.bus.index)}
    branches = []
    for line in net.line[net.line.in_service].itertuples():
        kv = net.bus.vn_kv.at[line.from_bus]
        x_pu = line.x_ohm_per_km * line.length_km * BASE_MVA / kv**2
        rating_mw = sqrt(3) * kv * line.max_i_ka * line.df
        ends = row[line.from_bus], row[line.to_bus]
        branches.append(Branch(*ends, x_pu, rating_mw, int(line.parallel)))
    return Case(
        n_buses=len(row),
        loads=tuple(Load(row[one.bus], one.p_mw * one.scaling) for one in net.load.itertuples()),
        generators=tuple(
            Generator(row[one.bus], one.max_p_mw, 1.0, one.min_p_mw)
            for table in (net.gen, net.ext_grid)
            for one in table.itertuples()
        ),
        branches=tuple(branches),
    )


def line_parameters(x_pu, rating_mw):
    """Keywords for `create_line_from_parameters` and its candidate twin."""
    return {
        "length_km": 1.0,
        "r_ohm_per_km": 0.0,
        "x_ohm_per_km": x_pu * OHM_PER_PU,
        "c_nf_per_km": 0.0,
        "max_i_ka": rating_mw / MW_PER_KA,
    }


@cache
def _empty_net():
    return pp.create_empty_network(sn_mva=BASE_MVA)


@cache
def _net(case):
    net = copy.deepcopy(_empty_net())
    pp.create_buses(net, case.n_buses, KV)
    for load in case.loads:
        pp.create_load(net, load.bus, load.p_mw)
    if any(load.shedding_cost is not None for load in case.loads):
        net.load["shedding_cost"] = pd.Series([x.shedding_cost for x in case.loads], dtype=float)
    for wind in case.winds:
        pp.create_sgen(net, wind.bus, wind.p_mw, controllable=False)
    for generator in case.generators:
        _add_generator(net, generator)
    for branch in case.branches:
        _add_branch(net, branch)
    if any(branch.switchable for branch in case.branches):
        net.line["switchable"] = [one.switchable for one in case.branches if one.kind == "line"]
    for candidate in case.candidates:
        _add_candidate(net, case, candidate)
    for one in case.sets:
        _add_set(net, one)
    return net


def _add_generator(net, generator):
    index = pp.create_gen(
        net,
        generator.bus,
        generator.available_mw,
        min_p_mw=generator.min_mw,
        max_p_mw=generator.max_mw,
        controllable=True,
        slack=net.gen.empty,
    )
    if generator.step is None:
        pp.create_poly_cost(net, index, "gen", generator.cost)
    else:
        knee_mw, price = generator.step
        points = [[0, knee_mw, generator.cost], [knee_mw, generator.max_mw, price]]
        pp.create_pwl_cost(net, index, "gen", points)


def _parameters(branch):
    if branch.kind == "line":
        return line_parameters(branch.x_pu, branch.rating_mw) | {"parallel": branch.parallel}
    own_x_pu = branch.x_pu * branch.rating_mw / BASE_MVA
    if branch.kind == "impedance":
        assert branch.parallel == 1
        return {"rft_pu": 0.0, "xft_pu": own_x_pu, "sn_mva": branch.rating_mw}
    return {
        "sn_mva": branch.rating_mw,
        "vn_hv_kv": KV,
        "vn_lv_kv": KV,
        "vkr_percent": 0.0,
        "vk_percent": 100 * own_x_pu,
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
        "shift_degree": branch.shift_degree,
        "parallel": branch.parallel,
    }


def _add_branch(net, branch):
    create = {
        "line": pp.create_line_from_parameters,
        "trafo": pp.create_transformer_from_parameters,
        "impedance": pp.create_impedance,
    }[branch.kind]
    index = create(net, branch.from_bus, branch.to_bus, **_parameters(branch))
    if branch.kind != "impedance":
        net[branch.kind].loc[index, "max_loading_percent"] = 100.0
    _set_angle_limits(net[branch.kind], index, branch)


def _set_angle_limits(table, index, branch):
    limits = {name: getattr(branch, name) for name in ("min_angle_degree", "max_angle_degree")}
    if any(map(isfinite, limits.values())):
        for name, value in limits.items():
            table.loc[index, name] = value if isfinite(value) else nan


def _add_candidate(net, case, candidate):
    branch = candidate.branch
    terms = {"construction_cost": candidate.cost, "max_circuits": candidate.max_circuits}
    rules = {name: getattr(candidate, name) for name in ("exclusive_group", "replaces")}
    if candidate.replaces is not None:
        rules["replaces"] = case.table_index(candidate.replaces)
    rules = {name: value for name, value in rules.items() if value is not None}
    if candidate.min_circuits:
        rules["min_circuits"] = candidate.min_circuits
    if candidate.beside is not None and not rules:
        existing = [case.table_index(candidate.beside)]
        (index,) = tep.create_parallel_candidates(net, existing, element_type=branch.kind, **terms)
    else:
        create = getattr(tep, f"create_candidate_{branch.kind}_from_parameters")
        index = create(net, branch.from_bus, branch.to_bus, **_parameters(branch), **terms, **rules)
    _set_angle_limits(net[f"candidate_{branch.kind}"], index, branch)


def _add_set(net, one):
    (kind,) = {kind for kind, _ in one.elements}
    members = [index for _, index in one.elements]
    if isinstance(one, Budget):
        tep.create_budget_uncertainty(
            net,
            one.kappa,
            tau=one.tau,
            deviation_mw=list(one.deviation_mw),
            element_type=kind,
            elements=members,
        )
    else:
        samples = pd.DataFrame(one.samples_mw, columns=members, dtype=float)
        tep.create_cvar_uncertainty(net, samples, one.alpha, element_type=kind)
