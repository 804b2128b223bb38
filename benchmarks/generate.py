"""Makes `generated_studies.json` by one seeded rule: `python -m benchmarks.generate`.

The branches under most strain get parallel candidates, and new routes bypass some of them.
Growth is the highest of a ladder at which a plan provably exists: every candidate built, and
every generator following total demand in proportion to its size.
"""

import json
from itertools import pairwise
from random import Random
from typing import Any

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from benchmarks.peers.network import incidence
from benchmarks.studies import GENERATED_FILE, Circuits, Study, read_study

NETWORKS = (
    "case57_ieee",
    "case89_pegase",
    "case162_ieee_dtc",
    "case179_goc",
    "case200_activ",
    "case240_pserc",
    "case588_sdet",
    "case793_goc",
    # PGLib's congested variants. No growth gives that of 240 buses a provable plan.
    "case24_ieee_rts__api",
    "case39_epri__api",
    "case57_ieee__api",
    "case73_ieee_rts__api",
    "case89_pegase__api",
    "case118_ieee__api",
    "case162_ieee_dtc__api",
    "case179_goc__api",
    "case200_activ__api",
    "case300_ieee__api",
    "case500_goc__api",
    "case588_sdet__api",
)
GROWTH_LADDER = (2.5, 2.2, 2.0, 1.8, 1.6, 1.5, 1.4, 1.3, 1.2, 1.1, 1.05, 1.0, 0.9, 0.8)
N_PARALLEL = 22
N_NEW_ROUTES = 8
_OVERLOAD_PRICE = 1e4


def generate(name: str) -> dict[str, Any]:
    deviation_percent = Random(name).choice((8, 10, 12))
    for growth in GROWTH_LADDER:
        spec: dict[str, Any] = {"growth": growth, "deviation_percent": deviation_percent}
        bare = read_study(name, spec | {"kappa": 0, "candidates": []})
        spec["kappa"] = round(np.sqrt(np.count_nonzero(bare.deviation_mw)))
        old = bare.existing
        loading = _worst_loading(bare, old, spec["kappa"]).round(6)
        strained = [int(i) for i in np.argsort(-loading, kind="stable") if old.x_pu[i] > 0]
        spec |= {
            "candidates": sorted(strained[:N_PARALLEL]),
            "new_routes": _bypasses(Random(name), old, strained[:N_PARALLEL]),
        }
        study = read_study(name, spec)
        everything = old + study.candidates.times(study.max_circuits)
        if _worst_loading(study, everything, study.kappa).max() <= 1 + 1e-9:
            return spec
    raise RuntimeError(f"no growth gives {name} a plan")


def _bypasses(rng: Random, old: Circuits, strained: list[int]) -> list[list[float]]:
    """Routes that span a strained branch and one next to it, a little shorter than both."""
    graph = nx.Graph()
    for i in range(len(old)):
        graph.add_edge(int(old.from_bus[i]), int(old.to_bus[i]), x_pu=abs(float(old.x_pu[i])))
    options = {}
    for i in strained:
        ends = int(old.from_bus[i]), int(old.to_bus[i])
        for start, middle in (ends, ends[::-1]):
            for end in sorted(set(graph[middle]) - set(graph[start]) - {start}):
                x_pu = sum(graph.edges[hop]["x_pu"] for hop in pairwise((start, middle, end)))
                route = [start, end, round(0.9 * x_pu, 5), float(old.rating_mw[i])]
                options[frozenset((start, end))] = route
    return sorted(rng.sample(list(options.values()), N_NEW_ROUTES))


def _worst_loading(study: Study, grid: Circuits, kappa: int) -> np.ndarray:
    """Each circuit's highest share of its rating under the proportional rule, overloads priced."""
    ends = incidence(grid, len(study.load_mw)).toarray()
    per_angle = ends / grid.x_pu[:, None]
    ptdf = per_angle @ np.linalg.pinv(ends.T @ per_angle, hermitian=True)
    at_generators, share = ptdf[:, study.gen_bus], study.gen_max_mw / study.gen_max_mw.sum()

    def largest_swing(per_load: np.ndarray) -> np.ndarray:
        return np.sort(abs(per_load * study.deviation_mw))[..., -kappa:].sum(axis=-1)

    flow_swing = largest_swing((at_generators @ share)[:, None] - ptdf)
    reserve = share * largest_swing(np.ones(len(study.load_mw)))
    room, load_flow = grid.rating_mw - flow_swing, ptdf @ study.load_mw
    overload = -np.eye(len(grid))
    result = linprog(
        np.append(study.gen_cost, np.full(len(grid), _OVERLOAD_PRICE)),
        A_ub=np.block([[at_generators, overload], [-at_generators, overload]]),
        b_ub=np.append(room + load_flow, room - load_flow),
        A_eq=[np.append(np.ones(len(share)), np.zeros(len(grid)))],
        b_eq=[study.load_mw.sum()],
        bounds=[*zip(reserve, study.gen_max_mw - reserve, strict=True), *[(0, None)] * len(grid)],
    )
    if not result.success:
        raise RuntimeError(f"generation cannot cover the set: {result.message}")
    return (abs(at_generators @ result.x[: len(share)] - load_flow) + flow_swing) / grid.rating_mw


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(generate(name))}" for name in NETWORKS]
    GENERATED_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
