"""By how much a grid fails at one point: the least power that must be added or taken away."""

from dataclasses import replace
from math import inf

import numpy as np

from tests.oracle.cases import Generator, Load
from tests.oracle.operation import Operation
from tests.oracle.steps import keeps_dispatch


def shortfall_range_mw(case, plan, outage, contingencies, point, limits_kept=None):
    """The least if that may happen at any bus; and if only where power is used, or made.

    `outage` may be None. With `limits_kept`, no other branch has limits.
    """
    using, making = set(), set()
    for one in case.powers.values():
        if isinstance(one, Generator):
            using.update(bus for bus, factor in one.feeds if factor < 0 or one.min_mw < 0)
            making.update(bus for bus, factor in one.feeds if factor > 0)
        else:
            (using if isinstance(one, Load) == (one.p_mw > 0) else making).add(one.bus)

    def least_mw(short, spare):
        operation = Operation(case, plan, np.atleast_2d(point), False)
        if limits_kept is not None:
            free = {"rating_mw": inf, "min_angle_degree": -inf, "max_angle_degree": inf}
            operation.grid = [
                (element, one if element in limits_kept else replace(one, **free))
                for element, one in operation.grid
            ]
        nodes, program = np.eye(case.n_nodes), operation.program
        feed = np.hstack([nodes[:, sorted(short)], -nodes[:, sorted(spare)]])
        relief, total = program.decisions(feed.shape[1]), program.constant()
        program.require(0, [(np.eye(relief.size), relief)], inf)
        program.require(0, [(np.ones((1, relief.size)), relief), (-np.eye(1), total)], 0)
        operation.relief = [(feed, relief)]
        if outage is None or keeps_dispatch(case, outage, contingencies):
            operation.carry_intact()
        if outage is not None:
            operation.survive(outage, contingencies)
        solution = program.minimise(total, np.ones(1))
        return inf if solution is None else float(total.values(solution)[0, 0])

    buses = range(case.n_buses)
    return least_mw(buses, buses), least_mw(using, making)
