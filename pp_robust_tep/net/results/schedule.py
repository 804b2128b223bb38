"""The tables of a run over periods and states: when to build, and what each state costs."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.search.solution import Solution

Key = tuple[str, int]


@dataclass(frozen=True, eq=False)
class Operated:
    """The plan in one snapshot."""

    snapshot: Snapshot
    solution: Solution
    hours: float
    """In one year."""
    hourly_cost: float
    """What is paid for, which need not be the solution's worst case."""

    @property
    def discounted_hours(self) -> float:
        return self.snapshot.weight * self.hours


class Schedule:
    """Read off the plans of all snapshots. A candidate may be out of service in some."""

    def __init__(self, plans_found: Sequence[tuple[Snapshot, Problem, Floats]]) -> None:
        self.circuits: Counter[Key] = Counter()
        """In the end."""
        self.cost: dict[Key, float] = defaultdict(float)
        """Discounted, over all periods."""
        self.steps: list[tuple[str, int, int | None, int]] = []
        opened: dict[tuple[int | None, int], None] = {}
        paid: set[tuple[int, Key]] = set()
        for snapshot, problem, plan in plans_found:
            grid, plans = problem.grid, problem.plans
            built = plans.circuits_built(plan)
            for candidate in np.flatnonzero(built):
                branch, count = grid.candidates.branch[candidate], int(built[candidate])
                key = str(grid.branches.element_type[branch]), int(grid.branches.element[branch])
                if count > self.circuits[key]:
                    self.steps.append((*key, snapshot.year, count - self.circuits[key]))
                    self.circuits[key] = count
                if (snapshot.period, key) not in paid:
                    paid.add((snapshot.period, key))
                    yearly_cost = count * grid.candidates.construction_cost[candidate]
                    self.cost[key] += float(snapshot.weight * yearly_cost)
            is_open = plan[plans.of_switch] > 0.5
            lines = grid.branches.element[plans.switchable[is_open]].tolist()
            opened |= dict.fromkeys((snapshot.year, line) for line in lines)
        self.opened = list(opened)
        """Each year and line."""
        self.last_year = plans_found[-1][0].year


def snapshot_columns(snapshots: Iterable[Snapshot]) -> pd.DataFrame:
    rows = [(own.year, own.operating_state) for own in snapshots]
    table = pd.DataFrame(rows, columns=["year", "operating_state"], dtype=object)
    return table.astype({"year": "Int64", "operating_state": "string"})


def stacked(tables: dict[Snapshot, pd.DataFrame]) -> pd.DataFrame:
    """One table, with the columns `year` and `operating_state` at its end."""
    filled = [table for table in tables.values() if len(table)] or list(tables.values())[:1]
    place = np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()])
    when = snapshot_columns(tables).iloc[place].reset_index(drop=True)
    return pd.concat(filled, ignore_index=True).join(when)


def joined(tables: dict[Snapshot, pd.DataFrame], of_net: Collection[Snapshot]) -> pd.DataFrame:
    """Says when, if the net has several snapshots: the columns do not depend on a choice."""
    return stacked(tables) if len(of_net) > 1 else next(iter(tables.values()))
