"""Labels that must mean the same after a spreadsheet has stored them."""

import numpy as np

from pp_robust_tep.arrays import Texts
from pp_robust_tep.net.tables.rows import Rows, as_float

_READ_AS_EMPTY = {"na", "n/a", "#n/a", "#na", "#n/a n/a", "<na>", "nan", "-nan", "none", "null"}
LOST_LABEL = "this label would be read back from a spreadsheet as no group; choose another"
STATE_NAME = 'text that a spreadsheet keeps as it is: no number, formula, "true" or "NA"'


def as_label(value: object) -> str:
    """The same for 1, 1.0 and "01"; empty for None."""
    if value is None:
        return ""
    number = as_float(value)
    return repr(number) if np.isfinite(number) else str(value)


def is_lost_on_saving(label: str) -> bool:
    return label.lower() in _READ_AS_EMPTY


def read_labels(rows: Rows, column: str) -> Texts:
    labels = [as_label(value) for value in rows.objects(column)]
    rows.refuse(np.array([is_lost_on_saving(own) for own in labels], bool), column, LOST_LABEL)
    return np.array(labels, dtype=object)


def is_state_name(name: object) -> bool:
    return (
        isinstance(name, str)
        and name.strip().lower() not in {"", "true", "false", *_READ_AS_EMPTY}
        and not name.startswith("=")
        and bool(np.isnan(as_float(name)))
    )
