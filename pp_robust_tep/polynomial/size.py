"""The size of a relaxation, counted without building it, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import comb

from pp_robust_tep.errors import option_error

MAX_MOMENTS = 50_000
MAX_MEMORY_GB = 2.0
_BYTES_PER_ENTRY = 50  # Clarabel keeps several copies of its dense blocks, with their indices


@dataclass(frozen=True)
class Size:
    """What a relaxation needs, at most.

    Attributes:
        clique_sizes: Variables in each clique.
        n_moments: Unknowns of the semidefinite program.
        matrices: How many moment and localising matrices there are, by their side.
        n_coupling: Equations that join all cliques, and so fill the solver's factor.
    """

    clique_sizes: tuple[int, ...]
    n_moments: int
    matrices: Mapping[int, int]
    n_coupling: int = 0

    @property
    def memory_gb(self) -> float:
        """An estimate: the solver keeps a number for each pair of entries of a matrix."""
        pairs = sum(count * comb(side + 1, 2) ** 2 for side, count in self.matrices.items())
        return min(pairs * _BYTES_PER_ENTRY + 8 * self.n_coupling**2, 10**300) / 1e9

    @property
    def fits(self) -> bool:
        """Whether the relaxation is within the limits of 50,000 moments and 2 GB."""
        return self.n_moments <= MAX_MOMENTS and self.memory_gb <= MAX_MEMORY_GB

    def __str__(self) -> str:
        largest = max(self.clique_sizes, default=0)
        side = max(self.matrices, default=0)
        return (
            f"cliques of up to {largest:,} variables, matrices of up to {side:,} × {side:,}, "
            f"{self.n_moments:,} moments and about {self.memory_gb:,.1f} GB"
        )


def count_monomials(n_continuous: int, n_binary: int, degree: int) -> int:
    """Monomials up to `degree`, in which no binary variable is squared."""
    return sum(
        comb(n_binary, k) * comb(n_continuous + degree - k, n_continuous)
        for k in range(min(degree, n_binary) + 1)
    )


def require_fit(size: Size, order: int, subject: str, advice: str) -> None:
    """Refuse a relaxation beyond the limits, naming the size it would need."""
    if not size.fits:
        raise option_error(
            "order",
            f"{subject} is too large for order {order}: it would need {size}, and the limits "
            f"are {MAX_MOMENTS:,} moments and {MAX_MEMORY_GB:g} GB. {advice}",
        )
