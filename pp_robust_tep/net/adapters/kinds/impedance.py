"""Impedances. Their candidates are copies of existing ones, or come from a file."""

from typing import ClassVar

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.model.grid.model import Branches
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds.base import Admittances, Kind, ac_circuits
from pp_robust_tep.net.tables.rows import FINITE, NON_ZERO, POSITIVE, Rows


class Impedance(Kind):
    noun = "impedance"
    defaults: ClassVar = dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0)
    growing = (
        *("sn_mva", "rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
        *("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
    )
    shrinking = (*defaults, "gf0_pu", "bf0_pu", "gt0_pu", "bt0_pu")

    def read(self, net: pandapowerNet, rows: Rows, buses: Buses, ends: Ints) -> Branches:
        sn_mva = rows.number("sn_mva", POSITIVE)
        susceptance = sn_mva / rows.number("xft_pu", NON_ZERO)
        return ac_circuits(rows, buses.node[ends], susceptance, sn_mva, has_parallel=False)

    def admittances(self, net: pandapowerNet, rows: Rows, bus_kv: Floats) -> Admittances:
        sn_mva = rows.number("sn_mva", POSITIVE)
        series = [
            sn_mva / (rows.number(f"r{way}_pu") + 1j * rows.number(f"x{way}_pu", NON_ZERO))
            for way in ("ft", "tf")
        ]
        shunt = [
            sn_mva * rows.number(f"g{end}_pu", FINITE, 0.0)
            + 1j * sn_mva * rows.number(f"b{end}_pu", FINITE, 0.0)
            for end in "ft"
        ]
        return series, shunt


KIND = Impedance()
