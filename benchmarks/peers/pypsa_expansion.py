"""Expansion by PyPSA on HiGHS: extendable lines at one demand, rounded up to circuits.

PyPSA iterates impedances in one function and adds security constraints in another, and rounds
to one unit size for all lines. So the loop around its solves is written here. Three things
remain its own: it sees one demand, allows no redispatch after an outage, and loses all circuits
of a branch at once.
"""

import time
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import pypsa
from pandapower.pypower.idx_brch import BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import GS

from benchmarks.peers.matrices import matrices
from benchmarks.real import nets
from benchmarks.real.nets import Branch, Plan
from benchmarks.studies import HOURS_PER_YEAR

_UNSERVED_PER_MWH = 1e4
"""Dearer than any circuit that helps. It leaves PyPSA a plan where its model has none."""
_COST_PIECES = 8
"""For a quadratic cost. They keep the model linear, which suits HiGHS."""
_CONTINUOUS_SOLVES = 6
_SETTLED_CIRCUITS = 0.01
_OUTAGES_PER_SOLVE = 20
_ROUNDING = 1e-4
_UNRATED_MW = 1e7
_SHIFTER_SHARE = 1 / (nets.MAX_CIRCUITS + 2)
"""Of one circuit's reactance: less than what remains with every circuit built."""


class Expansion:
    """Costs are per hour. `network` has a line for each branch of the net, by its row."""

    def __init__(
        self, net: pp.pandapowerNet, load_mw: pd.Series, hours: float, outages: list[Branch]
    ) -> None:
        case, rows = matrices(net)
        self.network = pypsa.Network()
        self.network.add("Carrier", "AC")
        self.network.add("Bus", np.arange(len(case["bus"])).astype(str))
        self.lines = _branch_table(net, case, rows)
        self._outages = [str(rows[outage]) for outage in outages]
        self._enforced: list[str] = []
        self._add_lines()
        self._add_injections(net, case, load_mw, hours / HOURS_PER_YEAR)
        self.set_circuits(pd.Series(1.0, self.lines.index))
        self.n_solves, self.unserved_mw = 0, np.nan
        self.plan: Plan = {}

    def solve(self, time_limit_s: float | None = None) -> bool:
        """Says whether the rounded plan needs no more circuits, at its own impedances.

        Fractional circuits settle first, in up to half of the time. They are then rounded up,
        and the model may add to them until it is content.
        """
        start_s, limit_s = time.perf_counter(), time_limit_s or np.inf
        is_rounded, n_continuous = False, 0
        while True:
            before_s = time.perf_counter()
            circuits = self._optimise()
            has_more_outages = self._enforce_worst_outages()
            whole = np.ceil(circuits - _ROUNDING)
            self.plan = {self.lines.key[i]: int(n - 1) for i, n in whole[whole > 1].items()}
            if is_rounded and not has_more_outages and whole.equals(self._circuits):
                return True
            now_s = time.perf_counter()
            # Outages make each solve longer than the last.
            if now_s - start_s + 2 * (now_s - before_s) > limit_s:
                return False
            n_continuous += not has_more_outages
            is_steady = (circuits - self._circuits).abs().max() < _SETTLED_CIRCUITS
            is_rounded |= not has_more_outages and (is_steady or n_continuous >= _CONTINUOUS_SOLVES)
            is_rounded |= now_s - start_s > limit_s / 2
            self.set_circuits(whole if is_rounded else circuits)
            if is_rounded:
                self.network.lines.loc[whole.index, "s_nom_min"] = whole * self.lines.rating_mw

    def set_circuits(self, circuits: pd.Series) -> None:
        """The impedances of so many circuits in all, by line."""
        self._circuits, lines = circuits, self.lines
        elsewhere = _SHIFTER_SHARE * (lines.shift_rad != 0)
        self.network.lines.loc[lines.index, "x"] = lines.x * (1 / circuits - elsewhere)

    def _optimise(self) -> pd.Series:
        network = self.network
        options = {"solver_name": "highs", "log_to_console": False, "io_api": "direct"}
        options["extra_functionality"] = self._hold_normal_ratings
        if self._enforced:
            outcome = network.optimize.optimize_security_constrained(
                branch_outages=self._enforced, **options
            )
        else:
            outcome = network.optimize(**options)
        if outcome != ("ok", "optimal"):
            raise RuntimeError(f"PyPSA ended with {outcome}")
        self.n_solves += 1
        unserved = network.generators_t.p.filter(like="unserved")
        self.unserved_mw = float(unserved.abs().to_numpy().sum())
        return network.lines.s_nom_opt[self.lines.index] / self.lines.rating_mw

    def _hold_normal_ratings(self, network: pypsa.Network, _: Any) -> None:
        """Security constraints copy a line's own limit, so that is the emergency rating."""
        model, names = network.model, list(self.lines.index)
        flow, rating = (model[name].sel(name=names) for name in ("Line-s", "Line-s_nom"))
        model.add_constraints(flow - rating <= 0, name="normal-upper")
        model.add_constraints(flow + rating >= 0, name="normal-lower")

    def _enforce_worst_outages(self) -> bool:
        """Only outages that overload a line enter, as each brings two rows for every line."""
        if not self._outages:
            return False
        lines, overload_mw = self.network.lines, {}
        for island in self.network.sub_networks.obj:
            names = island.branches_i().get_level_values(-1)
            if (lost := names.intersection(self._outages).difference(self._enforced)).empty:
                continue
            island.calculate_BODF()
            flow_mw, at = self.network.lines_t.p0.iloc[0][names].to_numpy(), names.get_indexer(lost)
            after_mw = flow_mw[:, None] + np.asarray(island.BODF)[:, at] * flow_mw[at]
            limit_mw = (lines.s_nom_opt * lines.s_max_pu)[names].to_numpy()
            overload_mw |= zip(lost, (abs(after_mw) - limit_mw[:, None]).max(axis=0), strict=True)
        worst = pd.Series(overload_mw, dtype=float).nlargest(_OUTAGES_PER_SOLVE)
        self._enforced += (fresh := list(worst.index[worst > _ROUNDING]))
        return bool(fresh)

    def _add_lines(self) -> None:
        """PyPSA 1.2 optimises without phase shifts. An unrated line in series stands for each,
        with a fixed flow around it that opens the same angle."""
        network, lines = self.network, self.lines
        shifters = lines[lines.shift_rad != 0]
        inner, x = "shifter " + shifters.index, _SHIFTER_SHARE * shifters.x.to_numpy()
        if len(shifters):
            start, loop_mw = shifters.bus0.to_numpy(), shifters.shift_rad.to_numpy() / x
            network.add("Bus", inner)
            network.add("Line", inner, bus0=start, bus1=list(inner), x=x, s_nom=_UNRATED_MW)
            network.add("Load", inner + " in", bus=start, p_set=-loop_mw)
            network.add("Load", inner + " out", bus=list(inner), p_set=loop_mw)
        network.add(
            "Line",
            lines.index,
            bus0=lines.bus0.where(lines.shift_rad == 0, "shifter " + lines.index),
            bus1=lines.bus1,
            s_nom=lines.rating_mw,
            s_nom_extendable=True,
            s_nom_min=lines.rating_mw,
            s_nom_max=lines.rating_mw * (1 + nets.MAX_CIRCUITS),
            s_max_pu=lines.emergency_mw / lines.rating_mw,
            capital_cost=lines.price / lines.rating_mw / HOURS_PER_YEAR,
        )

    def _add_injections(
        self, net: pp.pandapowerNet, case: dict[str, Any], load_mw: pd.Series, fuel_weight: float
    ) -> None:
        """A unit's minimum output counts as negative load, and the rest comes in pieces."""
        place, pieces = net._pd2ppc_lookups["bus"], []
        demand_mw = case["bus"][:, GS].real.copy()
        np.add.at(demand_mw, place[net.load.bus], load_mw)
        costs = net.poly_cost.set_index(["et", "element"])
        for table in ("ext_grid", "gen", "sgen"):
            for index, unit in net[table][net[table].in_service].iterrows():
                if table == "sgen" and not unit.controllable:
                    demand_mw[place[unit.bus]] -= unit.p_mw
                    continue
                demand_mw[place[unit.bus]] -= unit.min_p_mw
                if unit.max_p_mw > unit.min_p_mw:
                    linear, square = costs.loc[
                        (table, index), ["cp1_eur_per_mw", "cp2_eur_per_mw2"]
                    ]
                    count = _COST_PIECES if square * fuel_weight else 1
                    ends = np.linspace(unit.min_p_mw, unit.max_p_mw, count + 1)
                    slopes = fuel_weight * (linear + square * (ends[:-1] + ends[1:]))
                    pieces += [(str(place[unit.bus]), ends[1] - ends[0], one) for one in slopes]
        units = pd.DataFrame(pieces, columns=["bus", "p_nom", "marginal_cost"]).rename(index=str)
        self.network.add("Generator", units.index, **units)
        for sign, name in ((1, "unserved load "), (-1, "unserved output ")):
            at = np.flatnonzero(sign * demand_mw > 0)
            buses, size_mw = pd.Index(at.astype(str)), sign * demand_mw[at]
            self.network.add("Load", buses, bus=list(buses), p_set=demand_mw[at])
            self.network.add(
                "Generator",
                name + buses,
                bus=list(buses),
                sign=sign,
                p_nom=size_mw,
                marginal_cost=_UNSERVED_PER_MWH,
            )


def _branch_table(
    net: pp.pandapowerNet, case: dict[str, Any], rows: dict[Branch, int]
) -> pd.DataFrame:
    """Per circuit. `x` is in radians per MW, and ratings include the limit on the angle."""
    branch = case["branch"].real[list(rows.values())]
    x = branch[:, BR_X] * branch[:, TAP] / case["baseMVA"]
    tables = {
        table: pd.DataFrame(
            {
                "mw": nets.ratings_mw(net, table),
                "degree": net[table].max_angle_degree,
                "price": offers.construction_cost,
            }
        )
        for table, offers in nets.candidates(net).items()
    }
    own = pd.concat(tables).loc[list(rows)]
    at_angle_mw = np.radians(own.degree.to_numpy(float)) / abs(x)
    columns = {
        "key": list(rows),
        "bus0": branch[:, F_BUS].astype(int).astype(str),
        "bus1": branch[:, T_BUS].astype(int).astype(str),
        "x": x,
        "shift_rad": np.radians(branch[:, SHIFT]),
        "rating_mw": np.fmin(own.mw.to_numpy(), at_angle_mw),
        "emergency_mw": np.fmin(
            own.mw.to_numpy() * nets.EMERGENCY_RATING_PERCENT / 100, at_angle_mw
        ),
        "price": own.price.to_numpy(),
    }
    return pd.DataFrame(columns, index=list(map(str, rows.values())))
