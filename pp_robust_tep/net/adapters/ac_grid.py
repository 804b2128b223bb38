"""What AC flow needs beyond the `Grid`: read and checked once for a plan."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints
from pp_robust_tep.errors import InputProblem
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.adapters.ac_branches import AcBranches, AcBranchReader
from pp_robust_tep.net.adapters.ac_powers import AcPowers, read_ac_powers
from pp_robust_tep.net.adapters.ac_sources import (
    Sources,
    read_converters,
    read_sources,
    read_voltage_limits,
    uncontrolled_svc_mvar,
)
from pp_robust_tep.net.adapters.buses import read_buses
from pp_robust_tep.net.adapters.reading import Reading
from pp_robust_tep.net.adapters.records import joined
from pp_robust_tep.net.tables.rows import Findings


@dataclass(frozen=True, eq=False)
class AcGrid:
    """The nodes of `grid` come first, and inner nodes follow."""

    grid: Grid
    circuits: Ints
    branches: AcBranches
    n_grid_branches: int
    """The other branches lie within an `xward` or `ssc`."""
    powers: AcPowers
    sources: Sources
    svc_mvar: Floats
    vm_limits_pu: Floats
    remarks: list[InputProblem]

    @property
    def n_nodes(self) -> int:
        return len(self.vm_limits_pu)


def read_ac_grid(net: pandapowerNet, reading: Reading, circuits: Ints) -> AcGrid:
    """`circuits` are those of the plan. Raises `InputError` for data that only AC flow uses."""
    findings = Findings()
    buses = read_buses(net, findings)
    reader = AcBranchReader(net, reading, buses, circuits)
    with np.errstate(invalid="ignore"):  # a refused value is NaN
        branches = reader.read()
        sources, impedances = read_sources(net, reading, buses, reader.inner_nodes)
        sources = joined([sources, *read_converters(net, reading, buses, circuits)])
    powers = read_ac_powers(net, buses, reading.grid.fixed)
    svc_mvar = uncontrolled_svc_mvar(net, reading, buses)
    limits_pu = read_voltage_limits(net, reading, buses, sources, reader.n_nodes)
    findings.raise_problems()
    return AcGrid(
        grid=reading.grid,
        circuits=circuits,
        branches=joined([branches, *impedances]),
        n_grid_branches=len(branches.nodes),
        powers=powers,
        sources=sources,
        svc_mvar=svc_mvar,
        vm_limits_pu=limits_pu,
        remarks=[remark for remark in findings.remarks if remark not in reading.remarks],
    )
