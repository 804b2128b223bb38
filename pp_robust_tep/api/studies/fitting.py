"""Uncertainty sets from observed powers."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from scipy import sparse

from pp_robust_tep.api.studies.hours import NOISE_MW
from pp_robust_tep.api.studies.runs import drop_values
from pp_robust_tep.api.studies.samples import Samples, SampleTables, checked_samples
from pp_robust_tep.arrays import Floats, Texts
from pp_robust_tep.errors import option_error, warn
from pp_robust_tep.net.adapters.buses import read_buses
from pp_robust_tep.net.adapters.sets import read_sets
from pp_robust_tep.net.adapters.snapshots import PLAIN, read_snapshots
from pp_robust_tep.net.results.stored import element_keys
from pp_robust_tep.net.tables import create_budget_uncertainty, create_cvar_uncertainty
from pp_robust_tep.net.tables.groups import group_labels, group_numbers
from pp_robust_tep.net.tables.links import LINK_SUFFIX
from pp_robust_tep.net.tables.rows import Findings, Range, as_float
from pp_robust_tep.net.tables.schema import require_readable

COVERAGE = Range("above 0 and at most 1", low=0, high=1, zero=False)
_ROUNDING = 1e-12
# Skewed powers, such as wind around its mean, still fill about half of their shorter side.
_LEAST_SHARE_OF_A_SIDE = 0.25
_FEWEST_TO_TELL_A_SIDE = 10  # fewer samples often fall on one side by chance


def fit_budget_uncertainty(
    net: pandapowerNet,
    samples: SampleTables,
    coverage: float = 0.95,
    element_type: str = "load",
    *,
    groups: Any = None,
    name: str | None = None,
) -> int:
    """Add a budget set around the net's nominal values that holds a share of the samples.

    The samples are ranked by their total distance from nominal, with each element in units of
    its own root-mean-square distance. Each deviation is the largest among the nearest
    `coverage` of them, and κ is the least budget that then holds them all.

    If the net has periods or operating states, deviations are stored in percent, so that they
    follow each element's power as samples would. Otherwise they are stored in MW.

    Args:
        net: The net. The set is added to it.
        samples: MW, a row per observation and a column per element index, or a dict of such
            tables by element type, which then share one budget. Elements out of service are
            left out.
        coverage: The least share of the samples that the set holds.
        element_type: The table that the columns of a single DataFrame refer to.
        groups: As for `create_budget_uncertainty`. The set is then fitted to each group's total
            power, and the members share its deviation by their root-mean-square distances. For
            samples of several types: `"zone"`, which keeps the types apart, or a dict by type.
        name: A name for the set.

    Returns:
        The index of the new set.

    Raises:
        InputError: If an argument is wrong. The net is unchanged then.
    """
    require_readable(net)
    findings = Findings()
    observed = checked_samples(net, samples, element_type, "samples", findings)
    check_number("coverage", coverage, COVERAGE, findings)
    findings.raise_problems()
    return add_fitted_budget(net, observed, float(coverage), name, groups)


def check_number(argument: str, value: Any, valid: Range, findings: Findings) -> None:
    if isinstance(value, str | bool) or not valid.holds(np.array(as_float(value))):
        findings.refuse_argument(argument, f"must be {valid.text}; got {value!r}")


def add_fitted_budget(
    net: pandapowerNet,
    samples: Samples,
    coverage: float,
    name: str | None = None,
    groups: Any = None,
) -> int:
    nominal_mw, is_plain = _nominal_mw(net, samples), read_snapshots(net, warns=False) == [PLAIN]
    labels = _labels(net, groups, nominal_mw.index, [kind for kind, _ in samples.keys])
    group = group_numbers(labels)
    columns = samples.columns_of(*zip(*nominal_mw.index, strict=True))
    change_mw = samples.values_mw[:, columns] - nominal_mw.to_numpy()
    membership = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    group_mw, kappa = _fitted(np.abs(change_mw @ membership), coverage)
    spread_mw = np.sqrt((change_mw**2).mean(axis=0))
    total_mw = np.bincount(group, spread_mw)[group]
    deviation_mw = group_mw[group] * (spread_mw / np.where(total_mw > 0, total_mw, 1))
    _warn_of_an_empty_side(nominal_mw.index.get_level_values(0), change_mw, deviation_mw)
    members = pd.DataFrame({"deviation_mw": deviation_mw, "group": labels}, nominal_mw.index)
    sets = [
        create_budget_uncertainty(
            net,
            kappa,
            deviation_mw=own["deviation_mw"].to_numpy(),
            element_type=kind,
            elements=own.index.get_level_values(1).tolist(),
            groups=own["group"].to_numpy(),
            name=name,
        )
        for kind, own in members.groupby(level=0, sort=False)
    ]
    index = _merged(net, sets)
    if not is_plain:
        _restate_in_percent(net["uncertain_element"], index, nominal_mw)
    return index


def _warn_of_an_empty_side(kinds: pd.Index, change_mw: Floats, deviation_mw: Floats) -> None:
    for kind in kinds.unique() if len(change_mw) >= _FEWEST_TO_TELL_A_SIDE else ():
        own = kinds == kind
        for side, sign in (("above", 1), ("below", -1)):
            seen_mw = (sign * change_mw[:, own]).max(axis=0).clip(0).sum()
            if seen_mw < _LEAST_SHARE_OF_A_SIDE * deviation_mw[own].sum() - NOISE_MW:
                warn(
                    f"the samples of {kind} hardly go {side} the net's nominal values, but the "
                    "fitted set is symmetric, and reaches as far on that side as on the other; "
                    "fit it to the hours that the nominal values stand for, or use a CVaR set"
                )


def _restate_in_percent(members: pd.DataFrame, index: int, nominal_mw: pd.Series) -> None:
    own = members[members["uncertainty_set"] == index]
    size_mw = pd.Series(nominal_mw.loc[element_keys(own)].abs().to_numpy(), own.index)
    rows = own.index[size_mw > 0]
    members.loc[rows, "deviation_percent"] = 100 * own["deviation_mw"][rows] / size_mw[rows]
    members.loc[rows, "deviation_mw"] = np.nan


def _fitted(distance_mw: Floats, coverage: float) -> tuple[Floats, float]:
    """The deviation of each column, and the budget, that hold the nearest rows."""
    typical_mw = np.sqrt((distance_mw**2).mean(axis=0))
    total = (distance_mw / np.where(typical_mw > 0, typical_mw, 1)).sum(axis=1)
    count = max(math.ceil(coverage * len(total) * (1 - _ROUNDING)), 1)
    held_mw = distance_mw[np.argsort(total, kind="stable")[:count]]
    # The margins keep the samples on the boundary inside, whatever the rounding.
    deviation_mw = held_mw.max(axis=0) * (1 + _ROUNDING)
    kappa = (held_mw / np.where(deviation_mw > 0, deviation_mw, 1)).sum(axis=1).max()
    return deviation_mw, kappa * (1 + _ROUNDING)


def _labels(net: pandapowerNet, groups: Any, members: pd.MultiIndex, sampled: list[str]) -> Texts:
    """The group of each member, which is a type and an index."""
    kinds, findings = list(dict.fromkeys(sampled)), Findings()
    by_type = isinstance(groups, Mapping) and all(isinstance(key, str) for key in groups)
    if by_type and (unknown := [key for key in groups if key not in kinds]):
        raise option_error("groups", f"there are no samples of {', '.join(map(repr, unknown))}")
    if len(kinds) > 1 and not (by_type or groups is None or isinstance(groups, str)):
        message = 'for samples of several types, give "zone" or a dict like {"load": labels}'
        raise option_error("groups", message)
    labels = np.full(len(members), None)
    for kind in kinds:
        given, own = groups.get(kind) if by_type else groups, members.get_level_values(0) == kind
        found = group_labels(
            net, given, kind, members.get_level_values(1)[own].to_numpy(), findings
        )
        if isinstance(given, str) and len(kinds) > 1:  # a zone's wind does not follow its load
            found[:] = [f"{kind} in {zone}" for zone in found]
        labels[own] = found
    findings.raise_problems()
    return labels


def add_cvar(net: pandapowerNet, samples: Samples, alpha: float) -> int:
    """One set over all element types, which keeps their correlation."""
    return create_cvar_uncertainty(net, samples.frames(), alpha)


def without_sets(net: pandapowerNet) -> pandapowerNet:
    """A copy in which no set is in service."""
    bare = copy.deepcopy(net)
    if "uncertainty_set" in bare:
        bare["uncertainty_set"]["in_service"] = False
    for table in ("uncertainty_set", "uncertain_element"):
        drop_values(bare, table)
    return bare


def _nominal_mw(net: pandapowerNet, samples: Samples) -> pd.Series:
    """The centre that a budget set would have, by type and index of the elements in service."""
    trial, findings = without_sets(net), Findings()
    for kind, frame in samples.frames().items():
        elements = frame.columns.tolist()
        create_budget_uncertainty(trial, 0, deviation_mw=0, element_type=kind, elements=elements)
    members = read_sets(trial, read_buses(trial, findings)).elements
    findings.raise_problems()
    if not len(members):
        raise option_error("samples", "none of the observed elements is in service")
    keys = pd.MultiIndex.from_arrays([members.element_type, members.element])
    return pd.Series(members.reference_mw, keys)


def _merged(net: pandapowerNet, sets: list[int]) -> int:
    """Move the members of all these sets into the first."""
    first, *others = sets
    if others:
        members, link = net["uncertain_element"], "uncertainty_set" + LINK_SUFFIX
        own_link = members.loc[members["uncertainty_set"] == first, link].iloc[0]
        members.loc[members["uncertainty_set"].isin(others), link] = own_link
        members.loc[members["uncertainty_set"].isin(others), "uncertainty_set"] = first
        net["uncertainty_set"] = net["uncertainty_set"].drop(index=others)
    return first
