"""What all candidates have in common, and candidates that copy existing branches."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Floats, Ints, Texts
from pp_robust_tep.errors import option_error
from pp_robust_tep.net.tables.editing import appended, index_list, new_index, one_each, require_rows
from pp_robust_tep.net.tables.labels import read_labels
from pp_robust_tep.net.tables.links import LINK_SUFFIX, MARKER, link
from pp_robust_tep.net.tables.migration import in_current_format, migrate
from pp_robust_tep.net.tables.rows import (
    COUNT,
    INDEX,
    NON_NEGATIVE,
    POSITIVE,
    YEAR,
    Findings,
    Rows,
    as_float,
)
from pp_robust_tep.net.tables.schema import ALL_ENDS, ENDS, ORIGIN_COLUMNS

_TEXT_COLUMNS = {
    *("name", "std_type", "type", "geo", "exclusive_group"),
    *("tap_side", "tap_changer_type", "tap2_side", "tap2_changer_type", "vector_group"),
}


class Terms(NamedTuple):
    """The terms on which candidates are offered."""

    construction_cost: Floats
    min_circuits: Floats
    max_circuits: Floats
    exclusive_group: Texts
    """A label, the same however a file format has stored it; empty for none."""
    lifetime_years: Floats
    earliest_year: Floats


def read_terms(rows: Rows) -> Terms:
    cost = rows.number("construction_cost", NON_NEGATIVE)
    least = rows.number("min_circuits", COUNT, 0)
    most = rows.number("max_circuits", COUNT, None if "max_circuits" in rows.frame else 1)
    rows.refuse(least > most, "min_circuits", "must not exceed max_circuits")
    return Terms(
        cost,
        least,
        most,
        read_labels(rows, "exclusive_group"),
        rows.number("lifetime_years", POSITIVE, np.nan),
        rows.number("earliest_year", YEAR, np.nan),
    )


def create_parallel_candidates(
    net: pandapowerNet,
    lines: Any,
    construction_cost: Any,
    *,
    max_circuits: Any = 1,
    element_type: str = "line",
    min_circuits: Any = 0,
    exclusive_group: Any = None,
    lifetime_years: Any = None,
    earliest_year: Any = None,
    name: Any = None,
    index: Any = None,
    in_service: Any = True,
) -> Ints:
    """Offer more circuits beside existing branches, each a copy of one circuit of its branch.

    Arguments from `construction_cost` on take one value for all, a sequence with one value each,
    or a Series or dict by branch index.

    Args:
        net: The net; the rows go to `net.candidate_<element_type>`.
        lines: Indices of the branches to copy.
        construction_cost: Cost of one circuit.
        max_circuits: Most circuits that may be built.
        element_type: `"line"`, `"trafo"` or `"impedance"`: the table that `lines` refers to.
        min_circuits: Circuits that are already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        name: Names of the candidates; by default those of the branches.
        index: Indices of the new rows, one each; by default the next free ones.
        in_service: Whether the candidates are on offer.

    Returns:
        The indices of the new candidates, in the order of `lines`.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    branches = branches_to_copy(net, lines, element_type)
    terms = {
        "in_service": in_service,
        "construction_cost": construction_cost,
        "max_circuits": max_circuits,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "replaces": None,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
        **({} if name is None else {"name": name}),
    }
    copies = copies_of(branches, terms)
    if "parallel" in copies:
        copies["parallel"] = np.uint32(1)
    return add_candidates(net, element_type, copies, index, branches.findings)


def branches_to_copy(net: pandapowerNet, lines: Any, element_type: Any) -> Rows:
    """The rows that these arguments name, in the order of `lines`."""
    current = in_current_format(net)
    if not isinstance(element_type, str) or element_type not in ENDS:
        message = f"must be one of {', '.join(ENDS)}; got {element_type!r}"
        raise option_error("element_type", message)
    findings = Findings()
    indices = index_list("lines", lines, findings)
    existing = Rows.of(current, element_type, findings)
    require_rows(existing, indices)
    findings.raise_problems()
    return existing.where(existing.find(indices))


def copies_of(branches: Rows, terms: dict[str, Any]) -> pd.DataFrame:
    """A row for each branch, with the arguments `terms` as further columns."""
    copies = branches.to_frame()
    copies = copies.drop(columns=[MARKER, "switchable", *ORIGIN_COLUMNS], errors="ignore")
    for column, value in terms.items():
        copies[column] = one_each(column, value, branches.index, branches.findings)
    return copies


def add_candidate(
    net: pandapowerNet, kind: str, cells: dict[str, Any], index: Any, findings: Findings
) -> int:
    """Append one row to `net.candidate_<kind>`."""
    for column, value in cells.items():
        if not pd.api.types.is_scalar(value):
            findings.refuse_argument(column, f"must be a single value; got {value!r}")
    findings.raise_problems()
    row = pd.DataFrame({column: _column(column, cell) for column, cell in cells.items()})
    return int(add_candidates(net, kind, row, index, findings)[0])


def add_candidates(
    net: pandapowerNet, kind: str, new: pd.DataFrame, index: Any, findings: Findings
) -> Ints:
    """Check the rows `new`, and append them to `net.candidate_<kind>`."""
    table = f"candidate_{kind}"
    indices = new_index(net, table, index, len(new), findings)
    new = new.set_axis(indices).sort_index()
    rows = Rows.from_frame(table, new, findings)
    terms = read_terms(rows)
    in_service = rows.flag("in_service")
    buses = Rows.of(net, "bus", findings)
    start, end = (rows.reference(column, buses) for column in ALL_ENDS[kind])
    rows.refuse((start == end) & (start >= 0), ALL_ENDS[kind][1], "both ends are the same bus")
    rows.reference("replaces", Rows.of(net, kind, findings), optional=True)
    findings.raise_problems()

    migrate(net)
    replaces = rows.number("replaces", INDEX, np.nan)
    new = new.assign(
        in_service=in_service,
        construction_cost=terms.construction_cost,
        max_circuits=terms.max_circuits.astype(np.int64),
        min_circuits=terms.min_circuits.astype(np.int64),
        lifetime_years=terms.lifetime_years,
        earliest_year=pd.array(terms.earliest_year, dtype="Int64"),
    )
    for column, place in zip(ALL_ENDS[kind], (start, end), strict=True):
        new[column] = buses.index[place]
        new[column + LINK_SUFFIX] = link(net, "bus", buses.index[place])
    if kind in ENDS:
        new["replaces"] = pd.array(replaces, dtype="Int64")
        new["replaces" + LINK_SUFFIX] = link(net, kind, replaces)
    net[table] = appended(net.get(table), new)
    return indices


def _column(name: str, cell: Any) -> Any:
    """A column of one cell, typed as pandapower types it."""
    if name in _TEXT_COLUMNS or isinstance(cell, str):
        return np.array([None if pd.isna(cell) else cell], dtype=object)
    if isinstance(cell, bool | np.bool_):
        return np.array([cell])
    number = as_float(cell)
    if name == "parallel" and number.is_integer():
        return np.array([int(number)])
    if name == "id_characteristic_table" and (number.is_integer() or np.isnan(number)):
        return pd.array([number], dtype="Int64")
    return np.array([number])
