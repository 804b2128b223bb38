"""Cases as pandapower nets, and back."""

from math import inf, isfinite, sqrt

import pandas as pd

import pp_robust_tep as tep
from tests.oracle.cases import (
    BASE_MVA,
    TIMELESS,
    Branch,
    Budget,
    Case,
    Generator,
    Load,
    Plan,
    Spelling,
)
from tests.oracle.tables import Tables

KV = Spelling().vn_kv
_ENDS = {"trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}
_OPTIONAL_COLUMNS = {
    "emergency_percent": "emergency_rating_percent",
    "short_term_percent": "short_term_rating_percent",
    "ramp_mw": "max_redispatch_mw",
}


def to_net(case, horizon=TIMELESS):
    """A fresh net. Every element's index is its position among those of its kind."""
    rows = Tables()
    _add_buses(rows, case)
    for element, one in case.powers.items():
        _add_power(rows, case, element, one)
    for branch in case.branches:
        _add_branch(rows, branch, case.spelling)
    for star in case.stars:
        rows.add("trafo3w", **_star_columns(star, case.spelling))
    if case.spelling.idle_elements:
        _add_idle_elements(rows, case)
    net = rows.net(case.spelling.sn_mva)
    for candidate in case.candidates:
        _add_candidate(net, case, candidate)
    for one in case.sets:
        _add_set(net, one)
    _add_horizon(net, horizon)
    return net


def plan_of(case, net):
    """The plan in the result tables of `to_net(case)`."""
    circuits = tuple(int(net[f"res_{kind}"].circuits.at[index]) for kind, index in case.offered)
    opened = tuple(
        position
        for position, branch in enumerate(case.branches)
        if branch.switchable and net.res_switched_line.opened.at[case.table_index(position)]
    )
    return Plan(circuits, opened)


def schedule_of(case, net, years):
    """The plan of each of these years; the only plan, if there are none."""

    def plan(year):
        steps = net.res_build[net.res_build.year <= year]
        built = steps.groupby(["element_type", "element"]).circuits.sum()
        lines = set(net.res_switching.line[net.res_switching.year == year])
        opened = (p for p, b in enumerate(case.branches) if b.switchable)
        return Plan(
            tuple(int(built.get(key, 0)) for key in case.offered),
            tuple(place for place in opened if case.table_index(place) in lines),
        )

    return tuple(map(plan, years)) or (plan_of(case, net),)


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


def line_parameters(x_pu, rating_mw, vn_kv=KV):
    """Keywords for `create_line_from_parameters` and its candidate twin."""
    return {
        "length_km": 1.0,
        "r_ohm_per_km": 0.0,
        "x_ohm_per_km": x_pu * vn_kv**2 / BASE_MVA,
        "c_nf_per_km": 0.0,
        "max_i_ka": rating_mw / (sqrt(3) * vn_kv),
    }


def _add_buses(rows, case):
    for _ in range(case.n_buses * (1 + case.spelling.split_busbars)):
        rows.add("bus", vn_kv=case.spelling.vn_kv)


def _add_power(rows, case, element, one):
    (kind, index), scaling, bus = element, case.spelling.scaling, one.bus
    if case.spelling.split_busbars:
        bus += case.n_buses
        rows.add_last("switch", bus=one.bus, element=bus, et="b", closed=True)
    if isinstance(one, Generator):
        columns = _dispatched_columns(one, scaling) | _given_columns(one)
        _add_cost(rows, kind, index, one)
    else:
        columns = _fixed_columns(kind, one.p_mw, scaling)
    if kind == "load" and getattr(one, "shedding_cost", None) is not None:
        columns["shedding_cost"] = one.shedding_cost
    if kind == "gen":
        columns["slack"] = index == 0 and isinstance(one, Generator)
    if kind == "shunt":
        columns["vn_kv"] = case.spelling.vn_kv
    rows.add(kind, **{"from_bus" if kind == "dcline" else "bus": bus}, **columns)


def _dispatched_columns(one, scaling):
    limits = {"min_p_mw": one.min_mw, "max_p_mw": one.max_mw}
    if one.kind == "ext_grid":
        return limits
    if one.kind == "dcline":
        losses = {"loss_percent": one.loss_percent, "loss_mw": one.loss_mw}
        return limits | losses | {"to_bus": one.to_bus, "p_mw": 1.0}
    return limits | {"p_mw": one.available_mw / scaling, "scaling": scaling, "controllable": True}


def _fixed_columns(kind, p_mw, scaling):
    if kind in ("ward", "xward"):
        return {"ps_mw": 0.75 * p_mw, "pz_mw": 0.25 * p_mw}
    if kind == "shunt":
        return {"p_mw": p_mw / 2, "step": 2, "max_step": 2}
    if kind == "motor":
        return {"pn_mech_mw": 0.8 * p_mw / scaling, "efficiency_percent": 80, "scaling": scaling}
    if kind.startswith("asymmetric"):
        return {"p_a_mw": p_mw / scaling / 2, "p_c_mw": p_mw / scaling / 2, "scaling": scaling}
    return {"p_mw": p_mw / scaling, "scaling": scaling, "controllable": False}


def _add_cost(rows, kind, index, one):
    if one.step is None:
        prices = {"cp1_eur_per_mw": one.cost, "cp2_eur_per_mw2": one.quadratic}
        rows.add("poly_cost", element=index, et=kind, **prices)
    else:
        knee_mw, price = one.step
        points = [[0, knee_mw, one.cost], [knee_mw, one.max_mw, price]]
        rows.add("pwl_cost", element=index, et=kind, points=points)


def _parameters(branch, spelling):
    """The arguments of pandapower's `create` function."""
    kv, is_rated = spelling.vn_kv, branch.rating_mw < inf
    nominal_mw = branch.rating_mw * 100 / spelling.max_loading_percent if is_rated else BASE_MVA
    columns = {"max_loading_percent": spelling.max_loading_percent * is_rated}
    own_x_pu = branch.x_pu * nominal_mw / BASE_MVA
    if branch.kind == "line":
        return (
            columns | line_parameters(branch.x_pu, nominal_mw, kv) | {"parallel": branch.parallel}
        )
    if branch.kind == "impedance":
        assert branch.parallel == 1
        return columns | {"xft_pu": own_x_pu, "xtf_pu": own_x_pu, "sn_mva": nominal_mw}
    if branch.kind == "switch":  # pandapower takes its resistance for twice its reactance
        return {"et": "b", "closed": True, "z_ohm": branch.x_pu * kv**2 / BASE_MVA * sqrt(5)}
    if spelling.tap_percent:
        columns |= {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_changer_type": "Ratio"}
        columns |= {"tap_step_percent": spelling.tap_percent}
    return columns | {
        "sn_mva": nominal_mw,
        "vn_hv_kv": kv,
        "vn_lv_kv": kv,
        "vkr_percent": 0.0,
        "vk_percent": 100 * own_x_pu / (1 + spelling.tap_percent / 100),
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
        "shift_degree": branch.shift_degree,
        "parallel": branch.parallel,
    }


def _own_columns(branch):
    """The columns that this package adds."""
    columns = {name: getattr(branch, name) for name in ("min_angle_degree", "max_angle_degree")}
    columns = {name: value for name, value in columns.items() if isfinite(value)}
    if branch.steering_degree:
        columns["min_shift_degree"] = branch.shift_degree - branch.steering_degree
        columns["max_shift_degree"] = branch.shift_degree + branch.steering_degree
    return columns | _given_columns(branch)


def _given_columns(one):
    values = {column: getattr(one, name, None) for name, column in _OPTIONAL_COLUMNS.items()}
    return {column: value for column, value in values.items() if value is not None}


def _add_branch(rows, branch, spelling):
    start, end = _ENDS.get(branch.kind, ("from_bus", "to_bus"))
    columns = {start: branch.from_bus, end: branch.to_bus} | _parameters(branch, spelling)
    if branch.switchable:
        columns["switchable"] = True
    rows.add(branch.kind, **columns, **_own_columns(branch))


def _star_columns(star, spelling):
    columns = {}
    for own, side in enumerate(("hv", "mv", "lv")):
        # A short-circuit voltage spans this winding and the next, on the smaller rating.
        pair = own, (own + 1) % 3
        x_pu, sn_mva = sum(star.x_pu[i] for i in pair), min(star.rating_mw[i] for i in pair)
        columns[f"{side}_bus"], columns[f"vn_{side}_kv"] = star.buses[own], spelling.vn_kv
        columns[f"sn_{side}_mva"] = star.rating_mw[own]
        columns[f"vk_{side}_percent"] = 100 * x_pu * sn_mva / BASE_MVA
    return columns | _given_columns(star)


def _add_idle_elements(rows, case):
    line = line_parameters(0.1, 100, case.spelling.vn_kv)
    index = rows.add("line", from_bus=0, to_bus=case.n_buses - 1, **line)
    rows.add("switch", bus=0, element=index, et="l", closed=False)
    rows.add("load", bus=0, p_mw=1e3, in_service=False)


def _add_candidate(net, case, candidate):
    branch, columns = candidate.branch, _own_columns(candidate.branch)
    terms = {name: getattr(candidate, name) for name in ("max_circuits", "min_circuits")}
    terms |= {"construction_cost": candidate.cost, "exclusive_group": candidate.exclusive_group}
    terms["earliest_year"] = candidate.earliest_year
    if branch.kind == "dcline":
        ends = branch.from_bus, branch.to_bus
        index = tep.create_candidate_dcline(net, *ends, branch.rating_mw, **terms)
    elif candidate.beside is not None and candidate.replaces is None:
        existing = [case.table_index(candidate.beside)]
        (index,) = tep.create_parallel_candidates(net, existing, element_type=branch.kind, **terms)
    elif candidate.beside is not None:
        index = _add_upgrade(net, case, candidate, terms)
    else:
        if candidate.replaces is not None:
            terms["replaces"] = case.table_index(candidate.replaces)
        create = getattr(tep, f"create_{candidate.kind}_from_parameters")
        parameters = _parameters(branch, case.spelling)
        index = create(net, branch.from_bus, branch.to_bus, **parameters, **terms)
    for name, value in columns.items():
        net[candidate.kind].loc[index, name] = value


def _add_upgrade(net, case, candidate, terms):
    """A rating that is no higher than its branch's goes into the limit on loading."""
    new, old = candidate.branch, case.branches[candidate.replaces]
    ratio, existing = new.rating_mw / old.rating_mw, [case.table_index(candidate.replaces)]
    terms = {name: value for name, value in terms.items() if name != "max_circuits"}
    terms |= {"element_type": new.kind, "rating_factor": ratio if ratio > 1 else 2.0}
    (index,) = tep.create_upgrade_candidates(net, existing, **terms)
    net[candidate.kind].loc[index, "max_loading_percent"] *= ratio / terms["rating_factor"]
    return index


def _add_horizon(net, horizon):
    for one in horizon.periods:
        values = {("load", "p_mw"): one.load_factor * net.load.p_mw}
        tep.create_period(net, one.year, one.n_years, values)
    for one in horizon.states:
        values = {("load", "scaling"): one.load_factor * net.load.scaling}
        if one.line_factor != 1:
            values["line", "df"] = one.line_factor
        tep.create_operating_state(net, one.name, one.hours, values)


def _add_set(net, one):
    if isinstance(one, Budget):
        (kind,) = {kind for kind, _ in one.elements}
        members = [index for _, index in one.elements]
        tep.create_budget_uncertainty(
            net,
            one.kappa,
            tau=one.tau,
            deviation_mw=list(one.deviation_mw),
            element_type=kind,
            elements=members,
        )
    else:
        columns = pd.MultiIndex.from_tuples(one.elements)
        samples = pd.DataFrame(one.samples_mw, columns=columns, dtype=float)
        by_table = {kind: samples[kind] for kind, _ in one.elements}
        tep.create_cvar_uncertainty(net, by_table, one.alpha)
