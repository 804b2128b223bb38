"""The argument `groups`: which members of a budget set move together."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.arrays import Ints, Texts
from pp_robust_tep.net.tables.editing import one_each
from pp_robust_tep.net.tables.labels import LOST_LABEL, as_label, is_lost_on_saving
from pp_robust_tep.net.tables.rows import Findings, Rows


def group_labels(
    net: pandapowerNet, groups: Any, element_type: str, elements: Ints, findings: Findings
) -> Texts:
    """A label for each element; None for one that moves alone."""
    labels = np.full(len(elements), None)
    if isinstance(groups, str) and groups == "zone":
        labels = _zones(net, element_type, elements, findings)
    elif isinstance(groups, Mapping | pd.Series | list | tuple | np.ndarray):
        labels = one_each("groups", groups, elements, findings)
    elif groups is not None:
        message = f'must be "zone", or a Series or dict of labels by element index; got {groups!r}'
        findings.refuse_argument("groups", message)
    if not all(label is None or pd.api.types.is_scalar(label) for label in labels):
        findings.refuse_argument("groups", "each label must be text or a number")
        return np.full(len(elements), None)
    labels[pd.isna(labels)] = None
    lost = np.array([is_lost_on_saving(as_label(label)) for label in labels], dtype=bool)
    if lost.any():
        findings.refuse("options", "groups", elements[lost], LOST_LABEL)
    return labels


def group_numbers(labels: Texts) -> Ints:
    """From 0, in the order of first appearance. An empty label makes a group of one."""
    number: dict[str | int, int] = {}
    keys = (as_label(label) or place for place, label in enumerate(labels))
    return np.array([number.setdefault(key, len(number)) for key in keys], dtype=np.int64)


def _zones(net: pandapowerNet, element_type: str, elements: Ints, findings: Findings) -> Texts:
    table, buses = Rows.of(net, element_type, findings), Rows.of(net, "bus", findings)
    place = table.find(elements)
    bus = np.full(len(elements), -1)
    bus[place >= 0] = table.where(place[place >= 0]).reference("bus", buses)
    zones = np.append(buses.objects("zone"), np.array([None]))[bus]
    if len(lacking := np.unique(bus[pd.isna(zones) & (bus >= 0)])):
        findings.refuse("bus", "zone", buses.index[lacking], 'is empty, and groups="zone" needs it')
    return zones
