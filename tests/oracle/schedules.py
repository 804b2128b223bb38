"""A case in each of its periods and states."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tests.oracle.cases import Case, Cvar, Period, State


class Moment(NamedTuple):
    """A state of a period, and the case as it is then."""

    period: int
    when: dict
    """The keywords that pick it in `dispatch`, which are also columns of the result tables."""
    hours: float
    case: Case

    def rows(self, table):
        for column, value in self.when.items():
            table = table[table[column] == value] if column in table else table
        return table


def moments(case, horizon, operating_hours=None):
    found, all_year = [], State(None, 1.0 if operating_hours is None else operating_hours)
    for place, period in enumerate(horizon.periods or [Period()]):
        offers = tuple(_on_offer(one, period.year) for one in case.candidates)
        for state in horizon.states or [all_year]:
            branches = tuple(_derated(one, state.line_factor) for one in case.branches)
            then = with_loads_times(case, period.load_factor * state.load_factor)
            then = replace(then, candidates=offers, branches=branches)
            when = {"year": period.year, "operating_state": state.name}
            when = {name: value for name, value in when.items() if value is not None}
            found.append(Moment(place, when, state.hours, then))
    return found


def discounted_years(horizon, discount_rate=0.0):
    """For each period."""
    if not horizon.periods:
        return np.ones(1)
    since = [np.arange(one.n_years) + one.year - horizon.periods[0].year for one in horizon.periods]
    return np.array([((1.0 + discount_rate) ** -years).sum() for years in since])


def with_loads_times(case, factor):
    """Of `net.load`. Samples follow their loads. Deviations are in MW, so they stay."""

    def scaled(one):
        if not isinstance(one, Cvar):
            return one
        factors = [factor if kind == "load" else 1 for kind, _ in one.elements]
        return replace(one, samples_mw=tuple(map(tuple, np.multiply(one.samples_mw, factors))))

    loads = [replace(x, p_mw=factor * x.p_mw) if x.kind == "load" else x for x in case.loads]
    return replace(case, loads=tuple(loads), sets=tuple(map(scaled, case.sets)))


def _on_offer(candidate, year):
    is_early = year is not None and year < (candidate.earliest_year or year)
    return replace(candidate, min_circuits=0, max_circuits=0) if is_early else candidate


def _derated(branch, factor):
    return replace(branch, rating_mw=factor * branch.rating_mw) if branch.kind == "line" else branch
