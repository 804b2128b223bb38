"""How the rows of pandapower's `ne_line` relate to the rows of `net.line` they were copied from."""

import numpy as np

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.net.tables.rows import NUMBER, Rows
from pp_robust_tep.net.tables.schema import ENDS

_PARAMETERS = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")


def has_original(copies: Rows, lines: Rows) -> Bools:
    """Whether `net.line` has a row with the same index and the same ends."""
    return _matches_original(copies, lines, ENDS["line"])


def left_behind(copies: Rows, lines: Rows) -> Bools:
    """Whether the original seems to have other buses today than its copy.

    The original is known by its parameters: at the copy's index or, if lines have been
    renumbered too, among those out of service.
    """
    orphan = ~has_original(copies, lines)
    if not orphan.any():
        return orphan
    idle = lines.where(~lines.flag("in_service") & ~np.isin(lines.index, copies.index[~orphan]))
    ends_by_parameters: dict[tuple[float, ...], set[tuple[float, ...]]] = {}
    for parameters, ends in _fingerprints(idle):
        ends_by_parameters.setdefault(parameters, set()).add(ends)
    twin_here, twin_elsewhere = np.zeros((2, len(copies)), dtype=bool)
    for row, (parameters, ends) in enumerate(_fingerprints(copies)):
        twin_elsewhere[row] = parameters in ends_by_parameters
        twin_here[row] = ends in ends_by_parameters.get(parameters, ())
    same_parameters = _matches_original(copies, lines, _PARAMETERS)
    return orphan & (same_parameters | (twin_elsewhere & ~twin_here))


def _matches_original(copies: Rows, lines: Rows, columns: tuple[str, ...]) -> Bools:
    place = lines.find(copies.index)
    matches = place >= 0
    originals = _values(lines.where(place[matches]), columns)
    matches[matches] = (originals == _values(copies.where(matches), columns)).all(axis=1)
    return matches


def _fingerprints(rows: Rows) -> list[tuple[tuple[float, ...], tuple[float, ...]]]:
    pairs = zip(_values(rows, _PARAMETERS), _values(rows, ENDS["line"]), strict=True)
    return [(tuple(parameters), tuple(ends)) for parameters, ends in pairs]


def _values(rows: Rows, columns: tuple[str, ...]) -> Floats:
    return np.column_stack([rows.number(column, NUMBER, 0.0) for column in columns])
