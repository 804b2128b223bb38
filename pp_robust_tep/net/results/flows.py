"""Tables of the flows on branches and paths."""

import itertools

import numpy as np
import pandas as pd
from scipy import sparse

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.flows.circuits import BranchLimits, branch_limits_of
from pp_robust_tep.model.flows.path import PathModel
from pp_robust_tep.model.grid.model import NONE, Branches
from pp_robust_tep.net.results.rule import slope_rows, slopes_per_mw, value_range
from pp_robust_tep.search.solution import Solution

_IN_USE = 1e-9


def flow_tables(solution: Solution, operation: Floats) -> dict[str, pd.DataFrame]:
    problem = solution.problem
    circuits = problem.plans.topology(solution.plan).circuits
    if isinstance(problem.flow, PathModel):
        return _path_tables(solution, problem.flow, circuits, operation)
    limits = branch_limits_of(solution.stages.intact)
    points = [np.zeros(problem.uncertainty.dimension), *solution.points]
    flow_mw = limits.base_flow_mw + np.array(
        [limits.values(y, point) for y, point in zip(operation.T, points, strict=True)]
    )
    if solution.rule is None:
        loading = loading_percent(limits, np.abs(flow_mw).max(axis=0))
    else:
        ends_mw = solution.rule.ranges(limits, problem.uncertainty.set) + limits.base_flow_mw
        loading = loading_percent(limits, np.abs(ends_mw).max(axis=0))
    table = _branch_table(problem.grid.branches, circuits, flow_mw[0], loading)
    return {"res_tep_branch": table}


def loading_percent(limits: BranchLimits, flow_mw: Floats) -> Floats:
    """0 for a branch that is lost."""
    network = limits.network
    nominal_mw = network.circuits.clip(1) * network.grid.branches.nominal_mw[network.branches]
    return 100 * (network.circuits > 0) * flow_mw / nominal_mw


def _branch_table(
    branches: Branches, circuits: Ints, p_mw: Floats, loading: Floats
) -> pd.DataFrame:
    there = np.flatnonzero(circuits)
    table = pd.DataFrame(
        {
            "element_type": branches.element_type[there],
            "element": branches.element[there],
            "side": branches.side[there],
            "circuits": circuits[there],
            "p_mw": p_mw + 0.0,
            "worst_loading_percent": loading,
        }
    )
    return table[table.element_type != "xward"].reset_index(drop=True)


def _path_tables(
    solution: Solution, flow: PathModel, circuits: Ints, operation: Floats
) -> dict[str, pd.DataFrame]:
    """A corridor's circuits share its flow by their limits. Current is reported as its square."""
    problem, paths, grid = solution.problem, flow.paths, solution.problem.grid
    branches, power = grid.branches, 2 if flow.name == "current" else 1
    own = solution.stages.intact.variables["path_current" if power == 2 else "path_mw"]
    pick = sparse.eye_array(own.stop, format="csr")[own]
    carried = operation[own, 0]
    in_use = np.flatnonzero(value_range(solution, operation, pick)[1] > _IN_USE)
    # One more corridor, with nothing on it, serves the branches whose ends are one node.
    most = np.append(value_range(solution, operation, paths.usage @ pick)[1], 0.0)
    there = np.flatnonzero(circuits)
    corridor = paths.corridor_of_branch[there] % len(most)
    ends = np.sort([branches.from_node[there], branches.to_node[there]], axis=0)
    corridor_of = dict(zip(map(tuple, ends.T.tolist()), corridor, strict=True))
    upward = np.zeros(len(most))
    names, routes = [], {c: there[corridor == c] for c in set(corridor.tolist())}
    for p in in_use:
        hops = [(corridor_of.get((min(h), max(h))), h) for h in itertools.pairwise(paths.nodes[p])]
        for c, (start, end) in (hop for hop in hops if hop[0] is not None):
            upward[c] += carried[p] * np.sign(end - start)
        names.append(", ".join(_names(branches, routes.get(c, [])) for c, _ in hops))
    limit = np.minimum(branches.rating_mw[there], 1e12) ** (1 / power)
    share = limit / np.bincount(corridor, circuits[there] * limit, len(most))[corridor]
    each = share * upward[corridor] * np.sign(branches.to_node[there] - branches.from_node[there])
    p_mw = circuits[there] * np.sign(each) * np.abs(each) ** power
    loading = 100 * (share * most[corridor].clip(0)) ** power / branches.nominal_mw[there]

    buses = [[int(b) for b in grid.node_bus[paths.nodes[p]] if b != NONE] for p in in_use]
    table = pd.DataFrame(
        {
            "from_bus": grid.node_bus[paths.source[in_use]],
            "to_bus": grid.node_bus[paths.sink[in_use]],
            "buses": pd.array([", ".join(map(str, own)) for own in buses], dtype="string"),
            "branches": pd.array(names, dtype="string"),
            "p_mw": carried[in_use] ** power + 0.0,
        }
    )
    slopes = np.zeros((len(in_use), len(grid.uncertain)))
    if solution.rule is not None:
        gain = power * carried[in_use, None] ** (power - 1)
        slopes = gain * slopes_per_mw(problem, solution.rule.slopes[own][in_use])
    path, sources = slope_rows(problem, slopes)
    return {
        "res_tep_branch": _branch_table(branches, circuits, p_mw, loading),
        "res_path": table,
        "res_path_rule": pd.DataFrame({"path": path} | sources),
    }


def _names(branches: Branches, parallel: Ints | list[int]) -> str:
    return " + ".join(f"{branches.element_type[b]} {branches.element[b]}" for b in parallel)
