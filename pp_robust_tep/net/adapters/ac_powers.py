"""The reactive power of the elements that are not dispatched, and how they follow voltage."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.grid.model import FixedPowers
from pp_robust_tep.net.adapters.ac_branches import Complexes
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.powers import shunt_power
from pp_robust_tep.net.tables.rows import FINITE, Range, Rows

CONSTANT_POWER, CONSTANT_CURRENT, CONSTANT_IMPEDANCE = range(3)
"""Each is also the exponent of the voltage that such a power grows with."""

_POWER_FACTOR = Range("above 0 and at most 1", low=0, high=1, zero=False)


@dataclass(frozen=True, eq=False)
class AcPowers:
    """The `FixedPowers` × the three ways to follow voltage. Signs are each element's own."""

    mva_per_mw: Complexes
    given_mva: Complexes

    def mva(self, p_mw: Floats) -> Complexes:
        """At nominal voltage, where the active powers are `p_mw`."""
        return self.mva_per_mw * p_mw[:, None] + self.given_mva


def read_ac_powers(net: pandapowerNet, buses: Buses, fixed: FixedPowers) -> AcPowers:
    per_mw, given = np.zeros((2, len(fixed), 3), dtype=complex)
    for kind in dict.fromkeys(fixed.element_type):
        own, table = fixed.element_type == kind, Rows.of(net, kind, buses.findings)
        rows = table.where(table.find(fixed.element[own]))
        if kind in ("load", "sgen", "storage"):
            per_mw[own], given[own] = _at_constant_power_factor(rows)
        elif kind in ("ward", "xward"):
            given[own, CONSTANT_POWER] = rows.number("ps_mw") + 1j * rows.number("qs_mvar")
            given[own, CONSTANT_IMPEDANCE] = rows.number("pz_mw") + 1j * rows.number("qz_mvar")
        elif kind == "shunt":
            q_mvar = shunt_power(net, rows, buses, "q_mvar")
            given[own, CONSTANT_IMPEDANCE] = fixed.p_mw[own] + 1j * q_mvar
        elif kind == "motor":
            angle_rad = np.arccos(rows.number("cos_phi", _POWER_FACTOR))
            per_mw[own, CONSTANT_POWER] = 1 + 1j * np.tan(angle_rad)
        else:  # a gen, a dcline's constant loss, or an asymmetric element
            per_mw[own, CONSTANT_POWER] = 1
            if kind.startswith("asymmetric"):
                q_mvar = np.sum([rows.number(f"q_{phase}_mvar") for phase in "abc"], axis=0)
                given[own, CONSTANT_POWER] = 1j * q_mvar * rows.number("scaling")
    return AcPowers(per_mw, given)


def _at_constant_power_factor(rows: Rows) -> tuple[Complexes, Complexes]:
    """An element whose `p_mw` is 0 or empty has no power factor, and keeps its reactive power."""
    p_mw, q_mvar = rows.number("p_mw", FINITE, 0.0), rows.number("q_mvar")
    idle = p_mw == 0
    mvar_per_mw = np.divide(q_mvar, p_mw, out=np.zeros(len(rows)), where=~idle)
    given_mvar = np.zeros(len(rows))
    given_mvar[idle] = q_mvar[idle] * rows.where(idle).number("scaling")
    p_shares, q_shares = (_voltage_shares(rows, power) for power in "pq")
    return p_shares + 1j * mvar_per_mw[:, None] * q_shares, 1j * given_mvar[:, None] * q_shares


def _voltage_shares(rows: Rows, power: str) -> Floats:
    shares = np.zeros((len(rows), 3))
    if rows.name == "load":
        for place, kind in ((CONSTANT_CURRENT, "i"), (CONSTANT_IMPEDANCE, "z")):
            column = f"const_{kind}_{power}_percent"
            if column not in rows.frame:  # older formats have one column for both powers
                column = f"const_{kind}_percent"
            shares[:, place] = rows.number(column, FINITE, 0.0) / 100
    shares[:, CONSTANT_POWER] = 1 - shares.sum(axis=1)
    return shares
