"""Correlative sparsity: which variables must share a moment matrix (Waki et al., 2006)."""

from collections.abc import Iterable
from itertools import combinations
from typing import TypeAlias

import networkx as nx

from pp_robust_tep.polynomial.program import Program, UnitProgram

Clique: TypeAlias = tuple[int, ...]


def sparsity_graph(program: Program) -> nx.Graph:
    """The correlative sparsity graph.

    Args:
        program: Its variables are the nodes. Two are joined if they share a monomial of the
            objective, or a constraint.
    """
    return _graph(range(len(program.bounds)), _couplings(program))


def chordal_extension(graph: nx.Graph) -> nx.Graph:
    """A copy of `graph` with edges added until every cycle of four or more nodes has a chord.

    Args:
        graph: Any undirected graph. A chordal one gains no edge; otherwise nodes are eliminated
            in the order of least fill.
    """
    extension = nx.Graph(graph)
    if graph.number_of_edges() and not _is_chordal(graph):
        _, bags = nx.approximation.treewidth_min_fill_in(graph)
        for bag in bags:
            extension.add_edges_from(combinations(bag, 2))
    return extension


def maximal_cliques(graph: nx.Graph) -> list[tuple[int, ...]]:
    """The maximal cliques of a chordal extension, with the running intersection property.

    Args:
        graph: Any undirected graph on whole numbers.

    Returns:
        The cliques, in such an order that what one shares with all before it lies within a
        single one of those.
    """
    cliques: list[set[int]] = []
    for node, earlier in _search(chordal_extension(graph)):
        if cliques and earlier == cliques[-1]:
            cliques[-1].add(node)
        else:
            cliques.append(earlier | {node})
    return [tuple(sorted(clique)) for clique in cliques]


def cliques_of(program: UnitProgram, dense: bool = False) -> list[Clique]:
    """The cliques of the variables that are not linear.

    A linear variable stands for a function of all the others that it meets, directly or through
    further linear ones; so these share a clique.
    """
    others = [i for i in range(program.n_variables) if i not in program.linear]
    if dense or not others:
        return [tuple(others)]
    couplings = _couplings(program)
    groups = [*couplings, *linked_variables(program)]
    return maximal_cliques(_graph(others, {group - program.linear for group in groups}))


def linked_variables(program: UnitProgram) -> list[frozenset[int]]:
    """Groups of linear variables tied by constraints, each with the other variables it meets."""
    couplings = [group for group in _couplings(program) if group & program.linear]
    ties = nx.utils.UnionFind(program.linear)
    for group in couplings:
        ties.union(*(group & program.linear))
    linked = {ties[min(members)]: set(members) for members in list(ties.to_sets())}
    for group in couplings:
        linked[ties[min(group & program.linear)]] |= group
    return [frozenset(group) for group in linked.values()]


def _couplings(program: Program | UnitProgram) -> set[frozenset[int]]:
    constraints = [*program.inequalities, *program.equalities]
    return {*map(frozenset, program.objective.terms), *(g.support for g in constraints)}


def _graph(nodes: Iterable[int], groups: Iterable[frozenset[int]]) -> nx.Graph:
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    for group in sorted(map(sorted, groups)):
        graph.add_edges_from(combinations(group, 2))
    return graph


def _search(graph: nx.Graph) -> list[tuple[int, set[int]]]:
    """Maximum cardinality search: each node with its neighbours visited before it."""
    waiting: dict[int, set[int]] = {node: set() for node in sorted(graph)}
    visited = []
    while waiting:
        node = max(waiting, key=lambda candidate: len(waiting[candidate]))
        visited.append((node, waiting.pop(node)))
        for neighbour in graph[node]:
            if neighbour in waiting:
                waiting[neighbour].add(node)
    return visited


def _is_chordal(graph: nx.Graph) -> bool:
    """The test of Tarjan and Yannakakis; that of networkx takes minutes on large cliques."""
    earlier = dict(_search(graph))
    position = {node: i for i, node in enumerate(earlier)}
    for neighbours in filter(None, earlier.values()):
        last = max(neighbours, key=position.__getitem__)
        if not neighbours - {last} <= earlier[last]:
            return False
    return True
