"""Polynomial arithmetic, and the graphs behind the sparse hierarchy."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_robust_tep.errors import InputError
from pp_robust_tep.polynomial import (
    Polynomial,
    Program,
    chordal_extension,
    maximal_cliques,
    sparsity_graph,
    variables,
)

monomials = st.lists(st.integers(0, 2), max_size=3).map(tuple)
polynomials = st.dictionaries(monomials, st.integers(-5, 5), max_size=4).map(Polynomial)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(polynomials, polynomials, st.lists(st.integers(-3, 3), min_size=3, max_size=3))
def test_arithmetic_agrees_with_numbers(p, q, point):
    a, b = p(point), q(point)
    assert (3 - p * q + q**2 / 2 - np.float64(2) * p)(point) == 3 - a * b + b**2 / 2 - 2 * a


def test_terms_degree_and_text():
    x, y, _ = variables(3)
    p = (x + y) * (x - y) + 2
    assert p == Polynomial({(0, 0): 1, (1, 1): -1, (): 2})
    assert (p.degree, p.support, repr(p)) == (2, {0, 1}, "1*x0**2 - 1*x1**2 + 2")
    with pytest.raises(InputError, match="power"):
        x**0.5


def test_graph_joins_monomials_of_the_objective_and_whole_constraints():
    x = variables(6)
    program = Program(x[0] * x[1] + x[2], [(0, 1)] * 6, [x[2] + x[3]], [x[3] - x[4]])
    graph = sparsity_graph(program)
    assert sorted(graph.edges) == [(0, 1), (2, 3), (3, 4)]
    assert maximal_cliques(graph) == [(0, 1), (2, 3), (3, 4), (5,)]


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.integers(1, 14), st.floats(0, 0.7), st.integers(0, 1000))
def test_cliques_are_maximal_and_have_running_intersection(n, density, seed):
    graph = nx.gnp_random_graph(n, density, seed)
    extension = chordal_extension(graph)
    assert nx.is_chordal(extension)
    assert all(extension.has_edge(*edge) for edge in graph.edges)
    assert nx.utils.edges_equal(chordal_extension(extension).edges, extension.edges)
    cliques = maximal_cliques(graph)
    assert sorted(cliques) == sorted(tuple(sorted(c)) for c in nx.find_cliques(extension))
    for k in range(1, len(cliques)):
        shared = set(cliques[k]) & set().union(*cliques[:k])
        assert any(shared <= set(earlier) for earlier in cliques[:k])
