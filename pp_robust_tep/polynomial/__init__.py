"""Polynomial optimisation by Lasserre's sparse moment hierarchy, with proven bounds."""

from pp_robust_tep.polynomial.algebra import Polynomial, variables
from pp_robust_tep.polynomial.hierarchy import Result, minimize, relaxation_size
from pp_robust_tep.polynomial.program import Program
from pp_robust_tep.polynomial.size import Size
from pp_robust_tep.polynomial.sparsity import chordal_extension, maximal_cliques, sparsity_graph

__all__ = [
    "Polynomial",
    "Program",
    "Result",
    "Size",
    "chordal_extension",
    "maximal_cliques",
    "minimize",
    "relaxation_size",
    "sparsity_graph",
    "variables",
]
