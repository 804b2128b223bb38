"""What every uncertainty set offers. Sets live in coordinates ξ, with the reference at 0."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pp_robust_tep.arrays import Floats, Sparse


@dataclass(frozen=True, eq=False)
class DualRows:
    """The support function as a linear program:

    σ(a) = offset·a + min { cost·v : auxiliary @ v ≥ direction @ a, v ≥ lower }.
    """

    offset: Floats
    cost: Floats
    lower: Floats
    auxiliary: Sparse
    direction: Sparse


@dataclass(frozen=True, eq=False)
class Lifted:
    """The set as the image of a polytope:

    ξ = offset + image @ w, with 0 ≤ w ≤ 1 and total_lower ≤ totals @ w ≤ total_upper.
    """

    offset: Floats
    image: Sparse
    totals: Sparse
    total_lower: Floats
    total_upper: Floats


class Support(ABC):
    """A convex set, known by how far it reaches. Directions and points are rows of a matrix."""

    dimension: int

    @abstractmethod
    def support(self, directions: Floats) -> Floats:
        """σ(a) = max of a·ξ over the set, for each row a."""

    @abstractmethod
    def maximisers(self, directions: Floats) -> Floats:
        """For each row a, a point of the set where a·ξ = σ(a)."""

    def extremes(self, directions: Floats) -> tuple[Floats, Floats]:
        """The least and greatest a·ξ over the set, for each row a."""
        return -self.support(-directions), self.support(directions)


class UncertaintySet(Support):
    """A polytope."""

    symmetric: bool
    """Whether the set is its own mirror image about `DualRows.offset`."""

    @abstractmethod
    def dual_rows(self) -> DualRows: ...

    @abstractmethod
    def point_from_duals(self, multipliers: Floats) -> Floats:
        """The point that multipliers of the dual rows stand for, moved into the set."""

    @abstractmethod
    def lifted(self) -> Lifted: ...

    @abstractmethod
    def count_vertices(self) -> int:
        """How many points `vertices` yields."""

    @abstractmethod
    def vertices(self) -> Iterator[Floats]:
        """Points of the set, among them all its vertices."""

    @abstractmethod
    def split(self, points: Floats) -> Sequence["UncertaintySet"]:
        """Smaller sets that hold all vertices between them, cut where `points` differ most."""

    @property
    @abstractmethod
    def n_dual_rows(self) -> int: ...
