"""A CGMES model as a net, by way of pypowsybl.

`profiles` parses the files, `restatement` puts them into the form that pypowsybl reads whole, and
`grid`, `branches` and `injections` turn its network into a net.
"""

from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import pandapower as pp

from pp_robust_tep.io.exchange.cgmes.branches import add_branches
from pp_robust_tep.io.exchange.cgmes.dc_grids import CONVERTERS
from pp_robust_tep.io.exchange.cgmes.document import Document, import_powsybl
from pp_robust_tep.io.exchange.cgmes.grid import Grid, add_buses
from pp_robust_tep.io.exchange.cgmes.injections import add_injections
from pp_robust_tep.io.exchange.cgmes.limits import Limits
from pp_robust_tep.io.exchange.cgmes.nodes import Nodes, is_switch
from pp_robust_tep.io.exchange.cgmes.profiles import Model
from pp_robust_tep.io.exchange.cgmes.restatement import Restatement
from pp_robust_tep.io.exchange.conversion import BASE_MVA, Conversion
from pp_robust_tep.io.files import file_error

_WITHOUT_EFFECT = (
    "BusbarSection",
    "Junction",
    "Ground",
    "GroundDisconnector",
    "GroundingImpedance",
    "PetersenCoil",
)


def from_cgmes(conversion: Conversion) -> pp.pandapowerNet:
    """Each element keeps its ID in the column `origin_id`."""
    powsybl = import_powsybl(conversion)
    model = Model(conversion)
    nodes = Nodes(model)
    if not nodes.kv:
        raise file_error(conversion.path, "holds no buses")
    with conversion.in_library():
        grid = Grid(model, nodes, Limits(model), _loaded(Restatement(model, nodes), powsybl, model))
    net = pp.create_empty_network(name=Path(conversion.path).stem, sn_mva=BASE_MVA)
    add_buses(net, grid)
    add_branches(net, grid)
    add_injections(net, grid)
    _name_what_is_lost(grid)
    return net


def _loaded(restatement: Restatement, powsybl: ModuleType, model: Model) -> Document:
    """Without the DC side if pypowsybl fails on it. The converters are then fixed, and named."""
    if model.of(*CONVERTERS):
        with suppress(ValueError):
            return restatement.with_dc_equipment().load(powsybl)
    return restatement.document.load(powsybl)


def _name_what_is_lost(grid: Grid) -> None:
    lost, drop = defaultdict(list), grid.model.conversion.drop
    for item in grid.model.equipment:
        # A switch is missing only if it is open or leads back to its own node.
        if item not in grid.converted and item.kind not in _WITHOUT_EFFECT and not is_switch(item):
            lost[item.kind].append(item.name)
    for kind, names in lost.items():
        drop(f"with any power that it carries, the {kind}", names)
    kind = "PowerElectronicsConnection"
    drop(f"the limits and controls of the {kind}", [item.name for item in grid.model.of(kind)])
