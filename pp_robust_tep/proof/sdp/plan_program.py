"""The lower bound: the polynomial program in the binary plan, through the moment hierarchy.

    min  cost·x + hours·γ  subject to  x² = x,  limit(x) ≤ 0,  γ ≥ price(x),  γ ≥ floor

The limits are those of the plans and, like the prices, cuts from a few scenarios.
"""

from collections import Counter
from itertools import combinations, product
from math import comb, inf, prod

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.polynomial.algebra import Polynomial, affine, as_polynomial, variables
from pp_robust_tep.polynomial.program import UnitProgram
from pp_robust_tep.polynomial.relaxation import Degrees, Moments, solve_relaxation
from pp_robust_tep.polynomial.size import Size, count_monomials
from pp_robust_tep.polynomial.sparsity import cliques_of
from pp_robust_tep.proof.evidence import Evidence
from pp_robust_tep.proof.master.relaxation import Mixture, Relaxation
from pp_robust_tep.proof.sdp.cuts import Cut, as_limit, cover
from pp_robust_tep.proof.sdp.scenarios import Scenarios
from pp_robust_tep.solvers.clock import Clock

LINEAR = 0
"""The order below the first: means only, which makes a linear program."""

_MAX_LOCALISED = 60  # cuts that get a localising matrix: the tightest ones
_MAX_PRODUCTS = 3000
_MAX_PRODUCTS_PER_CUT = 250
_COVERS_PER_LIMIT = 5
_VIOLATION = 1e-3
_ROUNDING = 1e-9


def plan_program_size(problem: Problem, order: int) -> Size:
    """The size if the cuts join all binaries in one clique."""
    n = int((problem.plans.lower == 0).sum())
    matrices = Counter({count_monomials(0, n, order): 1})
    matrices[count_monomials(0, n, order - 1)] += _MAX_LOCALISED + 2 * n + 1
    n_moments = count_monomials(0, n, 2 * order) + count_monomials(0, n, 2 * order - 1)
    return Size((n,), n_moments, dict(matrices))


def _products(cuts: list[Polynomial], x: list[Polynomial], count: int) -> list[Polynomial]:
    """The first cuts times every way to fix `count` binaries, where those ways are few.

    They are redundant, but reach the highest moments, which the localising matrices do not.
    """
    n_ways = comb(len(x), count) * 2**count
    if count == 0 or n_ways > _MAX_PRODUCTS_PER_CUT:
        return []
    indicators = [
        prod(sides, start=as_polynomial(1.0))
        for chosen in combinations(x, count)
        for sides in product(*((one, 1 - one) for one in chosen))
    ]
    return [cut * indicator for cut in cuts[: _MAX_PRODUCTS // n_ways] for indicator in indicators]


class MomentRelaxation(Relaxation):
    """Collects cuts, and solves relaxations of its `order` over them."""

    can_branch = False

    def __init__(self, problem: Problem, clock: Clock) -> None:
        super().__init__(problem, clock, 1.0, 0.0)
        plans, self.probes, self.order = problem.plans, Scenarios(problem, clock), LINEAR
        self._free = np.flatnonzero(plans.lower == 0)
        self.means, self.clique_sizes = np.zeros((0, plans.n_binaries)), tuple[int, ...]()
        """The mean plan, then those given that a binary is on or off. No rows if unsolved."""
        self._floor = -inf
        """No plan has a lower worst hourly cost."""
        self._bound, self._mean_cost, self._cutoffs = -inf, -inf, [inf]
        self._limits: dict[bytes, Cut] = {}
        self._prices: dict[bytes, Cut] = {}
        for row, upper in zip(plans.rows.toarray(), plans.row_upper, strict=True):
            self._add_limit(as_limit(Cut(-upper, row).with_ones_fixed(plans.lower)))

    @property
    def knowledge(self) -> tuple[int, ...]:
        return len(self.scenarios), self._n_cuts, self.order + len(self._cutoffs)

    @property
    def _n_cuts(self) -> int:
        return len(self._limits) + len(self._prices)

    def add(self, mixture: Mixture) -> bool:
        ((_, scenario),) = mixture
        if is_new := all(scenario.key != known.key for known in self.scenarios):
            self.scenarios.append(scenario)
            self._floor = max(self._floor, self.probes.floor(scenario.point))
        return is_new

    def learn(self, evidence: Evidence) -> bool:
        """Take the plan's cut at its worst point, and its objective as the cutoff."""
        self._cutoffs += [evidence.upper] * (evidence.upper < self._cutoffs[-1])
        n_cuts, is_new = self._n_cuts, self.add(evidence.dearest)
        probe = self.probes.probe(evidence.plan, evidence.points[0])
        cut = probe.cut.with_ones_fixed(self.plans.lower)
        if not probe.served:
            self._add_limit(limit := as_limit(cut))
            self._add_limit(limit and cover(limit, evidence.plan, self.relaxed_plan))
        elif self.value(evidence.plan) < evidence.lower - _ROUNDING * abs(evidence.lower):
            self._add_price(cut)
        return is_new or self._n_cuts > n_cuts

    _add_failures = learn

    def separate(self, plan: Floats) -> bool:
        """Take the cuts that rule out this mean plan."""
        n_cuts = self._n_cuts
        for scenario in self.scenarios:
            probe = self.probes.probe(plan, scenario.point)
            cut = probe.cut.with_ones_fixed(self.plans.lower)
            if probe.served:
                rise = float(cut.clipped(self._floor)(plan)) - max(self._mean_cost, self._floor)
                if self.problem.operating_hours * rise > self.problem.allowed_gap(self._bound) / 4:
                    self._add_price(cut)
            elif (limit := as_limit(cut)) is not None and limit(plan) > _VIOLATION:
                self._add_limit(limit)
        return self._n_cuts > n_cuts

    def add_covers(self, plans: Floats) -> None:
        """Rule out the mean by covers, drawn from the limits that `plans` break."""
        nearest = plans[np.argsort(np.abs(plans - self.relaxed_plan).sum(axis=1), kind="stable")]
        for limit in list(self._limits.values()):
            for plan in nearest[limit(nearest) > 0][:_COVERS_PER_LIMIT]:
                cut = cover(limit, plan, self.relaxed_plan)
                if cut is not None and cut(self.relaxed_plan) > _VIOLATION:
                    self._add_limit(cut)

    def value(self, plan: Floats, cutoff: float = inf) -> float:
        return float(self.values(plan[None])[0])

    def values(self, plans: Floats) -> Floats:
        """For each plan, the least objective that the cuts allow."""
        hourly = np.full(len(plans), self._floor)
        for price in self._prices.values():
            hourly = np.maximum(hourly, price(plans))
        values = plans @ self.plans.cost + self.problem.operating_hours * hourly
        for limit in self._limits.values():
            values[limit(plans) > _ROUNDING] = inf
        return values

    def relax(self) -> float:
        """Bound the plans that are no dearer than the best so far; such a cutoff tightens much.

        Variables are the free binaries, then t in [0, 1], with γ = floor + span·t.
        """
        plans, hours, n = self.plans, self.problem.operating_hours, len(self._free)
        order, cutoff = self.order, self._cutoffs[-1]
        *x, t = variables(n + 1)
        sides = [*x, *(1 - one for one in x)]
        cuts, span = self._cuts(t)
        least = float(plans.cost @ plans.lower) + hours * self._floor
        objective = affine(0.0, [*plans.cost[self._free], hours * span])
        if order > LINEAR and cutoff < inf:
            cuts.insert(0, cutoff - least - objective)
        if order > 1:
            cuts = cuts[:_MAX_LOCALISED]
        if order > LINEAR:
            cuts += _products(cuts, x, min(2 * order - 1, n))
        program = UnitProgram(
            objective,
            n + 1,
            [*cuts, *self._exclusions(2 * order), *sides, t, 1 - t],
            binary=frozenset(range(n)),
            linear=frozenset([n]),
        )
        cliques = cliques_of(program)
        degrees = Degrees(max(2 * order, 1), max(2 * order - 1, 0))
        moments = solve_relaxation(program, cliques, degrees, lambda: self.clock.must_stop)
        self.means, self.size = self._means(moments), (moments.n_constraints, moments.n_variables)
        self.relaxed_plan = self.means[0] if len(self.means) else self.relaxed_plan
        self._mean_cost = self._floor + span * moments.values.get((n,), 0.0)
        self.clique_sizes = tuple(len(clique) for clique in cliques if clique)
        cheapest = float(np.minimum(plans.cost[self._free], 0).sum())
        self._bound = min(least + max(moments.bound, cheapest), cutoff)
        return self._bound

    def _cuts(self, t: Polynomial) -> tuple[list[Polynomial], float]:
        """The cuts as polynomials ≥ 0, tightest at the last mean first, and the span of γ."""
        prices = [p.clipped(self._floor) for p in self._prices.values() if p.highest > self._floor]
        span = max((price.highest - self._floor for price in prices), default=0.0)
        cuts = [-self._polynomial(limit) for limit in self._limits.values()]
        cuts += [t - (self._polynomial(price) - self._floor) / span for price in prices]
        dearest = max([self._floor, *(float(price(self.relaxed_plan)) for price in prices)])
        last = np.append(self.relaxed_plan[self._free], (dearest - self._floor) / (span or 1.0))
        return sorted(cuts, key=lambda cut: cut(last)), span

    def _exclusions(self, degree: int) -> list[Polynomial]:
        """A limit on few binaries as the product that is 1 where it is broken most, held at 0."""
        x = variables(len(self._free))
        products = []
        for limit in self._limits.values():
            slopes = limit.slopes[self._free]
            if np.count_nonzero(slopes) <= degree:
                sides = (x[i] if slopes[i] > 0 else 1 - x[i] for i in np.flatnonzero(slopes))
                products.append(prod(sides, start=as_polynomial(-1.0)))
        return products

    def _add_limit(self, limit: Cut | None) -> None:
        if limit is not None:
            self._limits.setdefault(limit.key, limit)

    def _add_price(self, price: Cut) -> None:
        if self.problem.operating_hours > 0 and price.highest > self._floor:
            self._prices.setdefault(price.key, price)

    def _polynomial(self, cut: Cut) -> Polynomial:
        return affine(cut.constant, cut.slopes[self._free])

    def _means(self, moments: Moments) -> Floats:
        values, n = moments.values, len(self._free)
        mean = np.array([values.get((i,), 0.0) for i in range(n)])
        rows = [mean] if values else []
        for j in np.flatnonzero((mean > _VIOLATION) & (mean < 1 - _VIOLATION)).tolist():
            both = np.array(
                [values.get((min(i, j), max(i, j)), mean[i] * mean[j]) for i in range(n)]
            )
            both[j] = mean[j]
            rows += [both / mean[j], (mean - both) / (1 - mean[j])]
        means = np.tile(self.plans.lower, (len(rows), 1))
        means[:, self._free] = np.clip(rows, 0.0, 1.0).reshape(len(rows), n)
        return means
