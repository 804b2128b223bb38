"""The textbook methods: the big-M angle MILP, and column-and-constraint generation on top of it.

The worst case comes from the dual of the dispatch problem, with a binary for each load's rise
and fall. As usual, imbalance is allowed there at a penalty, which is also the big-M of the bus
prices. The result is right only if no true price exceeds it, so it is checked against known bounds.
"""

import numpy as np

from benchmarks.peers.milp import Milp
from benchmarks.peers.network import BASE_MVA, big_m, build_order, incidence, placement
from benchmarks.studies import Circuits, Study

GAP = 1e-4
PENALTY_PER_MWH = 1000.0


def big_m_milp(study: Study) -> tuple[float, float]:
    """The lower bound and the objective for nominal demand."""
    master = _Master(study)
    master.serve(study.load_mw)
    solved = master.model.solve()
    return solved.bound * master.unit, solved.objective * master.unit


def column_and_constraint_generation(study: Study) -> tuple[float, float]:
    """The lower bound and the objective of the exact robust problem."""
    master = _Master(study)
    served, demand_mw, best = [], study.load_mw, np.inf
    while True:
        served.append(demand_mw)
        master.serve(demand_mw)
        solved = master.model.solve()
        built = solved.values[master.built] > 0.5
        hourly_cost, demand_mw = _worst_case(study, study.existing + master.new[built])
        best = min(best, master.cost[built].sum() + study.operating_hours * hourly_cost)
        converged = best - solved.objective * master.unit <= GAP * abs(best)
        if converged or any(np.array_equal(demand_mw, earlier) for earlier in served):
            return solved.bound * master.unit, best


class _Master:
    """One binary per new circuit, and one copy of the grid per scenario."""

    def __init__(self, study: Study) -> None:
        self.study, self.model = study, Milp()
        self.new = study.candidates.times(study.max_circuits)
        self.cost = np.repeat(study.construction_cost, study.max_circuits)
        # Money is counted per hour and per unit of power, which keeps the objective well scaled.
        self.unit = study.operating_hours * BASE_MVA or 1.0
        self.built = self.model.binaries(len(self.new), self.cost / self.unit)
        self.worst = self.model.variables(1, cost=study.operating_hours * BASE_MVA / self.unit)
        self.model.require(0, [(build_order(study), self.built)], np.inf)
        self.big_m = big_m(study, self.new)

    def serve(self, demand_mw: np.ndarray) -> None:
        study, model, old, new = self.study, self.model, self.study.existing, self.new
        n_buses = len(demand_mw)
        old_ends, new_ends = incidence(old, n_buses), incidence(new, n_buses)
        old_rating, new_rating = old.rating_mw / BASE_MVA, new.rating_mw / BASE_MVA
        angle_limit = np.append(0, np.full(n_buses - 1, np.inf))

        p = model.variables(len(study.gen_bus), 0, study.gen_max_mw / BASE_MVA)
        angle = model.variables(n_buses, -angle_limit, angle_limit)
        old_flow = model.variables(len(old), -old_rating, old_rating)
        new_flow = model.variables(len(new), -new_rating, new_rating)

        supply = [(placement(study.gen_bus, n_buses), p)]
        supply += [(-old_ends.T, old_flow), (-new_ends.T, new_flow)]
        model.require(demand_mw / BASE_MVA, supply, demand_mw / BASE_MVA)
        model.require(0, [(-1, old_flow), (old_ends / old.x_pu[:, None], angle)], 0)
        for sign in (1, -1):
            model.require(-np.inf, [(sign, new_flow), (-new_rating, self.built)], 0)
            mismatch = [(sign, new_flow), (-sign * new_ends / new.x_pu[:, None], angle)]
            model.require(-np.inf, [*mismatch, (self.big_m, self.built)], self.big_m)
        model.require(0, [(1, self.worst), (-study.gen_cost[None], p)], np.inf)


def _worst_case(study: Study, grid: Circuits) -> tuple[float, np.ndarray]:
    """The highest hourly cost over the set, and its demand. The model minimises its negative."""
    model, n_buses, penalty = Milp(), len(study.load_mw), PENALTY_PER_MWH
    ends, loads = incidence(grid, n_buses), np.flatnonzero(study.deviation_mw)
    deviation = study.deviation_mw[loads] / BASE_MVA

    price = model.variables(n_buses, -penalty, penalty, -study.load_mw / BASE_MVA)
    rent = model.variables(len(study.gen_bus), 0, cost=study.gen_max_mw / BASE_MVA)
    forward, backward = (
        model.variables(len(grid), 0, cost=grid.rating_mw / BASE_MVA) for _ in range(2)
    )
    kirchhoff = model.variables(len(grid))
    at_generators = placement(study.gen_bus, n_buses).T
    model.require(-np.inf, [(at_generators, price), (-1, rent)], study.gen_cost)
    model.require(0, [(-ends, price), (1, kirchhoff), (-1, forward), (1, backward)], 0)
    model.require(0, [((ends / grid.x_pu[:, None]).T, kirchhoff)], 0)

    rises, falls = model.binaries(len(loads)), model.binaries(len(loads))
    for sign, moves in ((1, rises), (-1, falls)):
        gain = model.variables(len(loads), cost=-deviation)  # sign × price × moves
        model.require(-np.inf, [(1, gain), (-penalty, moves)], 0)
        model.require(-np.inf, [(1, gain), (-sign, price[loads]), (penalty, moves)], penalty)
    model.require(0, [(1, rises), (1, falls)], 1)
    total = np.ones((1, len(loads)))
    model.require(0, [(total, rises), (total, falls)], study.kappa)

    solved = model.solve()
    demand_mw = study.load_mw.copy()
    direction = np.round(solved.values[rises] - solved.values[falls])
    demand_mw[loads] += direction * study.deviation_mw[loads]
    return -solved.objective * BASE_MVA, demand_mw
