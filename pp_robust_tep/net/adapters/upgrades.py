"""Candidates that replace an existing branch with a copy of higher rating."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Bools, Floats, Ints
from pp_robust_tep.errors import InputProblem, warn
from pp_robust_tep.net.adapters.kinds import KINDS
from pp_robust_tep.net.tables.candidates import add_candidates, branches_to_copy, copies_of
from pp_robust_tep.net.tables.editing import one_each
from pp_robust_tep.net.tables.rows import NUMBER, Findings, Range, Rows, as_float
from pp_robust_tep.net.tables.topology import conducts

RATING_FACTOR = Range("a finite number above 1, such as 1.5", low=float(np.nextafter(1, 2)))


def create_upgrade_candidates(
    net: pandapowerNet,
    lines: Any,
    construction_cost: Any,
    *,
    rating_factor: Any,
    element_type: str = "line",
    min_circuits: Any = 0,
    exclusive_group: Any = None,
    lifetime_years: Any = None,
    earliest_year: Any = None,
    name: Any = None,
    index: Any = None,
    in_service: Any = True,
) -> Ints:
    """Offer to raise the ratings of existing branches, as by a new conductor or dynamic rating.

    Each candidate `replaces` its branch with a copy that has the same impedance and `parallel`,
    so no flow changes. Emergency and short-term ratings grow with the normal one. The upgrade of
    a branch that carries no power today is not on offer, and a `TepWarning` says so.

    Arguments from `construction_cost` on take one value for all, a sequence with one value each,
    or a Series or dict by branch index.

    Args:
        net: The net; the rows go to `net.candidate_<element_type>`.
        lines: Indices of the branches. Call again to offer another size; at most one is built.
        construction_cost: Cost of upgrading a branch, with all its `parallel` circuits.
        rating_factor: The new rating over the old; above 1.
        element_type: `"line"`, `"trafo"` or `"impedance"`: the table that `lines` refers to.
        min_circuits: 1 if the upgrade is already decided.
        exclusive_group: A label; at most one candidate with the same label is built.
        lifetime_years: If given, `construction_cost` is a capital cost, repaid over these years.
        earliest_year: The first year in which it may stand; for a net with periods.
        name: Names of the candidates; by default those of the branches, followed by "upgraded".
        index: Indices of the new rows, one each; by default the next free ones.
        in_service: Whether the candidates are on offer.

    Returns:
        The indices of the new candidates, in the order of `lines`.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    branches = branches_to_copy(net, lines, element_type)
    factor = _factors(rating_factor, branches)
    names = [None if own is None else f"{own} upgraded" for own in branches.objects("name")]
    terms = {
        "in_service": in_service,
        "construction_cost": construction_cost,
        "max_circuits": 1,
        "min_circuits": min_circuits,
        "exclusive_group": exclusive_group,
        "replaces": branches.index,
        "lifetime_years": lifetime_years,
        "earliest_year": earliest_year,
        "name": names if name is None else name,
    }
    copies = copies_of(branches, terms)
    _raise_ratings(copies, branches, factor)
    # The copy would be in service and have no open switch: a new branch at an upgrade's price.
    is_idle = ~conducts(net, branches) & copies["in_service"].isin([True]).to_numpy()
    copies.loc[is_idle, "in_service"] = False
    indices = add_candidates(net, element_type, copies, index, branches.findings)
    if is_idle.any():
        message = "carries no power today, so its upgrade has in_service=False and is not on offer"
        warn(str(InputProblem(element_type, "", tuple(branches.index[is_idle].tolist()), message)))
    return indices


def _factors(given: Any, branches: Rows) -> Floats:
    findings = Findings()
    cells = one_each("rating_factor", given, branches.index, findings)
    factor = np.array([np.nan if isinstance(cell, str) else as_float(cell) for cell in cells])
    if len(wrong := cells[~RATING_FACTOR.holds(factor)]):
        findings.refuse_argument("rating_factor", f"must be {RATING_FACTOR.text}; got {wrong[0]!r}")
    findings.raise_problems()
    return factor


def _raise_ratings(copies: pd.DataFrame, branches: Rows, factor: Floats) -> None:
    by_df = _has_tabulated_impedance(branches)
    if by_df.any():
        copies["df"] = branches.number("df", NUMBER, 1.0) * np.where(by_df, factor, 1.0)
    factor = np.where(by_df, 1.0, factor)
    kind = KINDS[branches.name]
    for columns, scale in ((kind.growing, factor), (kind.shrinking, 1 / factor)):
        for column in (own for own in columns if own in copies):
            copies[column] = branches.number(column, NUMBER, np.nan) * scale
    if "std_type" in copies:
        copies["std_type"] = None


def _has_tabulated_impedance(branches: Rows) -> Bools:
    """Such a transformer shares a table of `vk_percent` by tap, so its `sn_mva` must stay."""
    flags = ("tap_dependency_table", "tap_dependent_impedance")
    return np.any([branches.flag(column, False) for column in flags], axis=0)
