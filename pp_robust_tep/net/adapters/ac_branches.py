"""The planned grid's branches under AC flow, modelled as in `runpp`.

The nodes are those of the `Grid`, followed by inner ones: star points, open ends, and the sources
behind an impedance. Limits and circuits come from the `Grid`, so they are the plan's own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.net.adapters.buses import Buses
from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.adapters.reading import Reading
from pp_robust_tep.net.adapters.records import joined, selected
from pp_robust_tep.net.adapters.transformers import SIDES, read_pi_models
from pp_robust_tep.net.tables.rows import FINITE, INDEX, POSITIVE, POSITIVE_COUNT, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS
from pp_robust_tep.net.tables.topology import SWITCH_CODE

Complexes: TypeAlias = Floats

_SWITCH_PHASOR = (2 + 1j) / np.sqrt(5)  # runpp's default ratio of r to x is 2


@dataclass(frozen=True, eq=False)
class AcBranches:
    """Pi models behind an ideal transformer, per unit of 1 MVA. A second axis is from, to."""

    nodes: Ints
    series_pu: Complexes
    """The admittance as each end sees it; only an `impedance` has two values."""
    shunt_pu: Complexes
    ratio: Floats
    shift_rad: Floats
    rated_pu: Floats
    """The current that counts as 100% loading; infinite if there is none."""
    allowed_share: Floats
    angle_limits_rad: Floats
    """The least and the greatest θ_from - θ_to."""
    planned: Ints
    """The branch of the `Grid` that it is, or `NONE`."""


def plain_branches(nodes: Ints, series_pu: Complexes) -> AcBranches:
    """Series admittances without limits."""
    size = len(nodes)
    return AcBranches(
        nodes=nodes,
        series_pu=np.column_stack([series_pu, series_pu]),
        shunt_pu=np.zeros((size, 2), dtype=complex),
        ratio=np.ones(size),
        shift_rad=np.zeros(size),
        rated_pu=np.full((size, 2), np.inf),
        allowed_share=np.full(size, np.inf),
        angle_limits_rad=np.tile([-np.inf, np.inf], (size, 1)),
        planned=np.full(size, NONE),
    )


class AcBranchReader:
    """`circuits` are those of each branch of the `Grid` in the plan."""

    def __init__(self, net: pandapowerNet, reading: Reading, buses: Buses, circuits: Ints) -> None:
        self._net, self._buses, self._circuits = net, buses, circuits
        self._planned = planned = reading.grid.branches
        self._bus_node, self.n_nodes = reading.bus_node, reading.grid.n_nodes
        keys = zip(planned.element_type, planned.element.tolist(), planned.side, strict=True)
        self._position = {key: place for place, key in enumerate(keys)}
        switches = buses.switches.where(~buses.switches.flag("closed", True))
        places = (switches.number(column, FINITE, np.nan) for column in ("element", "bus"))
        self._open = set(zip(switches.objects("et"), *places, strict=True))

    def inner_nodes(self, size: int) -> Ints:
        self.n_nodes += size
        return np.arange(self.n_nodes - size, self.n_nodes)

    def read(self) -> AcBranches:
        """Also the branches that planning leaves out, since one open end leaves them charged."""
        parts = [self._couplers(), *self._three_windings()]
        for name, kind in {**{kind: kind for kind in ENDS}, **CANDIDATE_KIND}.items():
            rows = self._built(name) if name in CANDIDATE_KIND else self._standing(kind)
            if len(rows) and kind in ENDS:
                parts.append(self._two_ends(rows, kind))
        return joined(parts)

    def _built(self, name: str) -> Rows:
        rows = Rows.of(self._net, name, self._buses.findings)
        return rows.where(np.append(self._circuits, 0)[self._places(rows)] > 0)

    def _standing(self, kind: str) -> Rows:
        rows = Rows.of(self._net, kind, self._buses.findings).in_service()
        rows = rows.where(np.append(self._circuits, 1)[self._places(rows)] > 0)
        for name in (name for name, own in CANDIDATE_KIND.items() if own == kind):
            replaced = self._built(name).number("replaces", INDEX, np.nan)
            rows = rows.where(~np.isin(rows.index, replaced))
        if kind != "line":  # pandapower keeps only a line charged up to a bus out of service
            start, end = self._buses.live[self._bus_places(rows, ENDS[kind])]
            rows = rows.where(start & end)
        return rows.where((self._end_nodes(rows, ENDS[kind]) != NONE).any(axis=0))

    def _two_ends(self, rows: Rows, kind: str) -> AcBranches:
        nodes = self._with_open_ends(self._end_nodes(rows, ENDS[kind]))
        bus_kv = self._bus_kv(rows, ENDS[kind])
        if kind == "trafo":
            (part,) = self._windings(rows, bus_kv, [nodes.T])
            rated_kv = np.array([rows.number(f"vn_{side}_kv", POSITIVE) for side in ("hv", "lv")])
            return self._as_planned(part, rows, rated_share=(bus_kv / rated_kv).T)
        series, shunt = KINDS[kind].admittances(self._net, rows, bus_kv)
        part = plain_branches(nodes.T, series[0])
        part = replace(part, series_pu=np.transpose(series), shunt_pu=np.transpose(shunt))
        return self._as_planned(part, rows)

    def _three_windings(self) -> Iterator[AcBranches]:
        ends = tuple(f"{side}_bus" for side in SIDES)
        rows = Rows.of(self._net, "trafo3w", self._buses.findings).in_service()
        rows = rows.where((self._end_nodes(rows, ends) != NONE).any(axis=0))
        hv, mv, lv = self._with_open_ends(self._end_nodes(rows, ends))
        star, bus_kv = self.inner_nodes(len(rows)), self._bus_kv(rows, ends)
        nodes = [np.column_stack(pair) for pair in ((hv, star), (star, mv), (star, lv))]
        live = self._buses.live[self._bus_places(rows, ends)]
        for place, part in enumerate(self._windings(rows, bus_kv, nodes)):
            side = SIDES[place]
            rated_share = np.full((len(rows), 2), np.inf)  # only the terminal's current counts
            rated_share[:, min(place, 1)] = bus_kv[place] / rows.number(f"vn_{side}_kv", POSITIVE)
            yield selected(self._as_planned(part, rows, side, rated_share), live[place])

    def _windings(self, rows: Rows, bus_kv: Floats, nodes: list[Ints]) -> Iterator[AcBranches]:
        model = read_pi_models(self._net, rows, bus_kv)
        shunts = model.g_from_pu + 1j * model.b_from_pu, model.g_to_pu + 1j * model.b_to_pu
        for winding, ends in enumerate(nodes):
            yield replace(
                plain_branches(ends, 1 / (model.r_pu + 1j * model.x_pu)[winding]),
                shunt_pu=np.column_stack([shunt[winding] for shunt in shunts]),
                ratio=model.ratio[winding],
                shift_rad=model.shift_rad[winding],
            )

    def _couplers(self) -> AcBranches:
        rows, ends = self._buses.couplers, ("bus", "element")
        rows = rows.where(self._places(rows) != NONE)
        series_pu = self._bus_kv(rows, ends)[0] ** 2 / (rows.number("z_ohm") * _SWITCH_PHASOR)
        return plain_branches(self._end_nodes(rows, ends).T, series_pu)

    def _as_planned(
        self, part: AcBranches, rows: Rows, side: str = "", rated_share: Floats | None = None
    ) -> AcBranches:
        """From one circuit to all, with their limits. `rated_share` scales each end's current."""
        planned, place = self._planned, self._places(rows, side)
        circuits = np.append(self._circuits, 1).astype(float)[place]
        circuits[place == NONE] = rows.where(place == NONE).number("parallel", POSITIVE_COUNT, 1)
        nominal_mw = np.append(planned.nominal_mw, np.inf)[place]
        rating_mw = np.append(planned.rating_mw, np.inf)[place]
        limits_rad = np.column_stack([planned.min_angle_rad, planned.max_angle_rad])
        rated_share = np.ones(2) if rated_share is None else rated_share
        return replace(
            part,
            planned=place,
            series_pu=part.series_pu * circuits[:, None],
            shunt_pu=part.shunt_pu * circuits[:, None],
            rated_pu=(nominal_mw * circuits)[:, None] * rated_share,
            allowed_share=rating_mw / np.where(np.isinf(rating_mw), 1, nominal_mw),
            angle_limits_rad=np.vstack([limits_rad, [-np.inf, np.inf]])[place],
        )

    def _places(self, rows: Rows, side: str = "") -> Ints:
        """Among the branches of the `Grid`; `NONE` for those that it leaves out."""
        places = [self._position.get((rows.name, index, side), NONE) for index in rows.index]
        return np.array(places, dtype=np.int64)

    def _bus_places(self, rows: Rows, ends: tuple[str, ...]) -> Ints:
        return np.array([self._buses.of(rows, end) for end in ends])

    def _bus_kv(self, rows: Rows, ends: tuple[str, ...]) -> Floats:
        places = self._bus_places(rows, ends)
        return (
            self._buses.rows.where(places.ravel()).number("vn_kv", POSITIVE).reshape(places.shape)
        )

    def _end_nodes(self, rows: Rows, ends: tuple[str, ...]) -> Ints:
        """Ends × rows; `NONE` behind an open switch, or at a bus that is no part of the grid."""
        places, code = self._bus_places(rows, ends), SWITCH_CODE.get(rows.name)
        opened: Bools = np.zeros(places.shape, dtype=bool)
        for end, buses in enumerate(self._buses.rows.index[places]):
            opened[end] = [(code, *at) in self._open for at in zip(rows.index, buses, strict=True)]
        return np.where(opened, NONE, self._bus_node[places])

    def _with_open_ends(self, nodes: Ints) -> Ints:
        nodes[nodes == NONE] = self.inner_nodes(int((nodes == NONE).sum()))
        return nodes
