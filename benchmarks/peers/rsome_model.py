"""The affine robust counterpart in RSOME, solved by HiGHS through SciPy."""

import numpy as np
import rsome
from rsome import ro

from benchmarks.peers.network import BASE_MVA, big_m, build_order, incidence, placement
from benchmarks.studies import Study


def affine_objective(study: Study) -> float:
    n_buses, loads = len(study.load_mw), np.flatnonzero(study.deviation_mw)
    old, new = study.existing, study.candidates.times(study.max_circuits)
    old_ends, new_ends = incidence(old, n_buses).toarray(), incidence(new, n_buses).toarray()
    unit = study.operating_hours * BASE_MVA
    cost = np.repeat(study.construction_cost, study.max_circuits) / unit

    model = ro.Model()
    xi = model.rvar(len(loads))
    built = model.dvar(len(new), vtype="B")
    # The first bus is the angle reference.
    p, angle, new_flow = model.ldr(len(study.gen_bus)), model.ldr(n_buses - 1), model.ldr(len(new))
    for rule in (p, angle, new_flow):
        rule.adapt(xi)
    budget = abs(xi) <= 1, rsome.norm(xi, 1) <= study.kappa
    model.minmax(cost @ built + study.gen_cost @ p, budget)

    swing = placement(loads, n_buses).toarray() * study.deviation_mw[loads] / BASE_MVA
    old_flow = (old_ends[:, 1:] / old.x_pu[:, None]) @ angle
    mismatch = new_flow - (new_ends[:, 1:] / new.x_pu[:, None]) @ angle
    generation = placement(study.gen_bus, n_buses).toarray() @ p
    supply = generation - old_ends.T @ old_flow - new_ends.T @ new_flow
    model.st(supply - swing @ xi == study.load_mw / BASE_MVA)
    model.st(p >= 0, p <= study.gen_max_mw / BASE_MVA)
    model.st(build_order(study).toarray() @ built >= 0)
    limit = big_m(study, new)
    for sign in (1, -1):
        model.st(sign * old_flow <= old.rating_mw / BASE_MVA)
        model.st(sign * new_flow <= new.rating_mw / BASE_MVA * built)
        model.st(sign * mismatch <= limit * (1 - built))
    model.solve(display=False)
    return model.get() * unit
