"""Building a net from figures in per unit, with buses numbered from 1."""

import copy
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.tables import create_parallel_candidates, relink

BASE_KV = 230.0
BASE_MVA = 100.0
_OHM_PER_PU = BASE_KV**2 / BASE_MVA
_MW_PER_KA = np.sqrt(3) * BASE_KV


class Corridor(NamedTuple):
    """A route, described per circuit."""

    from_bus: int
    to_bus: int
    x_pu: float
    rating_mw: float
    existing: int
    cost: float


def new_net(
    name: str, n_buses: int, coordinates: Sequence[tuple[float, float]] | None = None
) -> pandapowerNet:
    net = copy.deepcopy(_empty_net())
    net.name = name
    pp.create_buses(
        net,
        n_buses,
        BASE_KV,
        name=[str(number) for number in range(1, n_buses + 1)],
        geodata=None if coordinates is None else list(coordinates),
        min_vm_pu=0.95,
        max_vm_pu=1.05,
    )
    return net


def add_loads(net: pandapowerNet, load_mw: dict[int, float], mvar_per_mw: float = 0.0) -> None:
    p_mw = np.array(list(load_mw.values()), dtype=float)
    buses = np.array(list(load_mw)) - 1
    names = [f"demand at {number}" for number in load_mw]
    pp.create_loads(net, buses, p_mw, q_mvar=mvar_per_mw * p_mw, name=names, controllable=False)


def add_generators(net: pandapowerNet, max_mw: dict[int, float], **columns: Any) -> None:
    """Generators that run from 0 at a cost of 1 per MW; the first is the slack."""
    gens = pp.create_gens(
        net,
        np.array(list(max_mw)) - 1,
        name=[f"gen {number}" for number in max_mw],
        min_p_mw=0.0,
        max_p_mw=np.array(list(max_mw.values()), dtype=float),
        controllable=True,
        **{"p_mw": 0.0, **columns},
    )
    net.gen.loc[gens[0], "slack"] = True
    pp.create_poly_costs(net, gens, "gen", 1.0)


def add_corridors(
    net: pandapowerNet,
    corridors: Sequence[Corridor],
    *,
    max_circuits: int,
    reinforce: bool = True,
    r_per_x: float = 0.0,
) -> None:
    """Existing circuits, and candidates on the empty corridors or, with `reinforce`, on all."""
    start, end, x_pu, rating_mw, existing, cost = map(np.array, zip(*corridors, strict=True))
    lines = pp.create_lines_from_parameters(
        net,
        start - 1,
        end - 1,
        length_km=1.0,
        r_ohm_per_km=r_per_x * x_pu * _OHM_PER_PU,
        x_ohm_per_km=x_pu * _OHM_PER_PU,
        c_nf_per_km=0.0,
        max_i_ka=rating_mw / _MW_PER_KA,
        name=[f"{corridor.from_bus}-{corridor.to_bus}" for corridor in corridors],
        parallel=np.maximum(existing, 1),
        max_loading_percent=100.0,
    )
    offered = (existing == 0) | reinforce
    # Candidates are copied from lines for all corridors, but linked to the net without them.
    draft = copy.copy(net)
    net.line = net.line[existing > 0].reset_index(drop=True)
    create_parallel_candidates(
        draft, np.array(lines)[offered], cost[offered], max_circuits=max_circuits
    )
    net["candidate_line"] = draft.candidate_line
    relink(net, trust="indices")


@cache
def _empty_net() -> pandapowerNet:
    """Copying this is much quicker than creating an empty net."""
    return pp.create_empty_network(sn_mva=BASE_MVA)
