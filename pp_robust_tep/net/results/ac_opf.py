"""An AC optimal power flow in polar form, on pandapower's interior-point solver and derivatives.

`runopp` cannot state the planning problem: it has no angle limits, no minimum or true losses for
a dcline, and it drops or frees several kinds of element. The formulation is otherwise MATPOWER's.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandapower.pypower.d2AIbr_dV2 import d2AIbr_dV2
from pandapower.pypower.d2Sbus_dV2 import d2Sbus_dV2
from pandapower.pypower.dSbus_dV import dSbus_dV
from pandapower.pypower.pips import pips
from scipy import sparse
from scipy.sparse import csr_matrix  # pandapower multiplies matrices with `*`
from scipy.sparse.linalg import MatrixRankWarning

from pp_robust_tep.arrays import Floats, Sparse
from pp_robust_tep.net.adapters.ac_branches import Complexes

TOLERANCE_PU = 1e-5
"""How far a solution may miss a balance or a limit: twice what `runopp` asks of its solver."""

# The solver divides violations by its largest variable or slack, so it is asked for far less.
_SOLVER_OPTIONS = {"feastol": 1e-9, "max_it": 150}
# Keeps a step defined where the optimum is not unique. It shortens steps, and moves no optimum.
_DAMPING = 1e-8


@dataclass(frozen=True, eq=False)
class AcProgram:
    """In per unit. The variables are the nodes' angles, their magnitudes, and then controls."""

    admittance: Sparse
    given_power: Complexes
    given_current: Complexes
    """What each node is fed at a voltage of 1, of the power that grows in step with voltage."""
    feed: Sparse
    """Nodes × controls: the complex power fed in."""
    loading: Sparse
    """Limited branch ends × nodes: gives the current as a share of its limit."""
    lower: Floats
    upper: Floats
    rows: Sparse
    row_lower: Floats
    row_upper: Floats
    price: Floats
    curvature: Floats
    """The cost is `price @ x + curvature @ x**2 / 2`."""

    @property
    def n_nodes(self) -> int:
        return len(self.given_power)

    def voltage(self, x: Floats) -> Complexes:
        return x[self.n_nodes : 2 * self.n_nodes] * np.exp(1j * x[: self.n_nodes])

    def mismatch(self, x: Floats) -> Complexes:
        voltage = self.voltage(x)
        fed = self.given_power + self.given_current * np.abs(voltage)
        return voltage * np.conj(self.admittance @ voltage) - fed - self.feed @ x[2 * len(fed) :]

    def holds(self, x: Floats) -> bool:
        """Whether `x` is a solution, whatever the solver has said of it."""
        values = self.rows @ x
        excesses = (
            np.abs(self.mismatch(x)),
            np.abs(self.loading @ self.voltage(x)) - 1,
            *(self.lower - x, x - self.upper, self.row_lower - values, values - self.row_upper),
        )
        return bool((np.concatenate(excesses) <= TOLERANCE_PU).all())


def solve(program: AcProgram, start: Floats, check: Callable[[], None]) -> tuple[Floats, bool]:
    """The solver's last point, and whether it is a local optimum. `check` may raise to stop."""

    def cost(x: Floats) -> tuple[float, Floats]:
        check()
        slope = program.price + program.curvature * x
        return (program.price + slope) @ x / 2, slope

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", MatrixRankWarning)  # a failed step ends the attempt
        result = pips(
            cost,
            np.clip(start, program.lower, program.upper),
            program.rows if program.rows.shape[0] else None,
            *(program.row_lower, program.row_upper, program.lower, program.upper),
            lambda x: _constraints(program, x),
            lambda x, multipliers, _: _hessian(program, x, multipliers),
            dict(_SOLVER_OPTIONS),
        )
    return result["x"], bool(result["eflag"])


def _constraints(program: AcProgram, x: Floats) -> tuple[Floats, Floats, Sparse, Sparse]:
    """Limits of the currents, balances of the nodes, and their transposed Jacobians."""
    voltage, mismatch = program.voltage(x), program.mismatch(x)
    by_magnitude, by_angle = dSbus_dV(program.admittance, voltage)
    by_magnitude = by_magnitude - sparse.diags(program.given_current)
    balances = sparse.hstack([by_angle, by_magnitude, -program.feed], format="csr")
    current = program.loading @ voltage
    controls = csr_matrix((len(current), program.feed.shape[1]))
    slopes = sparse.hstack([*_current_slopes(program, voltage), controls], format="csr")
    return (
        np.abs(current) ** 2 - 1,
        np.append(mismatch.real, mismatch.imag),
        2 * csr_matrix(slopes.multiply(current.conj()[:, None])).real.T,
        sparse.vstack([balances.real, balances.imag], format="csr").T,
    )


def _hessian(program: AcProgram, x: Floats, multipliers: dict[str, Any]) -> Sparse:
    voltage = program.voltage(x)
    active, reactive = np.split(multipliers["eqnonlin"], 2)
    # The real part of (a - jr) S is a P + r Q, so one call serves both balances.
    blocks = [b.real for b in d2Sbus_dV2(program.admittance, voltage, active - 1j * reactive)]
    if program.loading.shape[0]:
        point = program.loading @ voltage, program.loading, voltage, multipliers["ineqnonlin"]
        limits = d2AIbr_dV2(*_current_slopes(program, voltage), *point)
        blocks = [block + more for block, more in zip(blocks, limits, strict=True)]
    hessian = sparse.bmat([blocks[:2], blocks[2:]], format="csr")
    hessian.resize(len(x), len(x))
    return hessian + sparse.diags(program.curvature + _DAMPING)


def _current_slopes(program: AcProgram, voltage: Complexes) -> tuple[Sparse, Sparse]:
    by_angle, by_magnitude = sparse.diags(1j * voltage), sparse.diags(voltage / np.abs(voltage))
    return program.loading @ by_angle, program.loading @ by_magnitude
