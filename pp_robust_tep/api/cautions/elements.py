"""Columns and values that do less, or more, than they seem to."""

import numpy as np
import pandas as pd

from pp_robust_tep.api.cautions.study import Found, Study, on_rows
from pp_robust_tep.arrays import Bools
from pp_robust_tep.model.grid.model import CvarData
from pp_robust_tep.net.adapters.snapshots import read_values
from pp_robust_tep.net.adapters.value_remarks import altered, set_by
from pp_robust_tep.net.adapters.values import Change
from pp_robust_tep.net.tables.rows import NUMBER, Rows
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND, ENDS, RATING_COLUMNS, UNCERTAIN_TYPES

_RATINGS = ("max_i_ka", "df", "max_loading_percent", *RATING_COLUMNS)


def endless_storage(study: Study) -> Found:
    rows = study.dispatched("storage")
    needed_mwh = np.zeros(len(rows))
    for snapshot, grid in study.grids.items():
        units, is_own = grid.units, grid.units.element_type == "storage"
        place = rows.find(units.element[is_own])
        most_mw = np.maximum(-units.min_mw[is_own], units.max_mw[is_own])
        # Even a state without hours must be served for one.
        needed_mwh[place] = np.maximum(needed_mwh[place], most_mw * max(study.hours(snapshot), 1))
    message = (
        "is not kept: hours are not linked, so a controllable storage may give or take its full "
        "power in every hour, with no limit on energy; set min_p_mw and max_p_mw to what it can "
        "sustain, state by state if need be"
    )
    yield from on_rows(
        rows, needed_mwh > rows.number("max_e_mwh", NUMBER, 0.0), "max_e_mwh", message
    )


def unused_scaling(study: Study) -> Found:
    sampled = {
        (grid.uncertain.element_type[member], grid.uncertain.element[member])
        for grid in study.grids.values()
        for data in grid.sets
        if isinstance(data, CvarData)
        for member in data.members
    }
    for table in UNCERTAIN_TYPES:
        rows = study.rows(table)
        is_scaled = rows.number("scaling", NUMBER, 1.0) != 1
        if not is_scaled.any():
            continue
        message = "is not applied to a dispatched element, or to its min_p_mw and max_p_mw"
        is_dispatched = np.isin(rows.index, study.dispatched(table).index)
        yield from on_rows(rows, is_scaled & is_dispatched, "scaling", message)
        message = "is not applied to samples, which count in MW as given"
        is_sampled = np.array([(table, element) in sampled for element in rows.index])
        yield from on_rows(rows, is_scaled & is_sampled, "scaling", message)


def link_without_direction(study: Study) -> Found:
    rows = study.dispatched("dcline")
    is_one_way = (rows.number("p_mw", NUMBER) == 0) & (rows.number("min_p_mw", NUMBER, 0.0) >= 0)
    message = (
        "is 0, which as in pandapower lets the link run from to_bus to from_bus only; give p_mw "
        "the sign of its direction, or set a negative min_p_mw for both ways"
    )
    yield from on_rows(rows, is_one_way, "p_mw", message)


def new_circuit_keeps_its_rating(study: Study) -> Found:
    """A value for an existing branch does not pass to its upgrade, or to a circuit beside it."""
    changes = read_values(study.net)
    for name, kind in CANDIDATE_KIND.items():
        if not changes or kind not in ENDS or name not in study.net:
            continue
        rows = study.rows(name)
        rows = rows.where(study.built(rows) > 0)
        for column in (*_RATINGS, "in_service"):
            left_out = np.zeros(len(rows), dtype=bool)
            for change in (own for own in changes if (own.table, own.column) == (kind, column)):
                same_time = [own for own in changes if own.owner == change.owner]
                is_set = np.isin(rows.index, set_by(same_time, name, [column]))
                left_out |= _should_follow(study, rows, change) & ~is_set
            message = (
                f"these are built, and keep their own value while a period or state sets {column} "
                f'of existing {kind}s on their routes; set ("{name}", "{column}") too'
            )
            if column == "in_service":
                message = (
                    f"these are built, and stay in while a state takes out the {kind} they replace"
                )
            yield from on_rows(rows, left_out, column, message)


def _should_follow(study: Study, built: Rows, change: Change) -> Bools:
    existing, elements = study.rows(change.table), altered(study.net, change)
    if change.column == "in_service":  # a period retires a branch; a state only takes it out
        out = np.intersect1d(elements, change.elements[change.values == 0])
        return np.isin(built.number("replaces", NUMBER, np.nan), out) & isinstance(
            change.owner, str
        )
    if len(elements) == len(existing):
        return np.ones(len(built), dtype=bool)

    def routes(rows: Rows) -> pd.Index:
        ends = np.sort([rows.number(end) for end in ENDS[change.table]], axis=0)
        return pd.MultiIndex.from_arrays(list(ends))

    return routes(built).isin(routes(existing.where(existing.find(elements))))
