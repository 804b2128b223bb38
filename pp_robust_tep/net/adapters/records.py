"""Helpers for dataclasses whose fields are arrays of one length."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from pp_robust_tep.arrays import Bools, Texts

Record = TypeVar("Record", bound=Any)


def joined(parts: Sequence[Record]) -> Record:
    names = [field.name for field in fields(parts[0])]
    return replace(
        parts[0], **{name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
    )


def selected(record: Record, keep: Bools) -> Record:
    return replace(record, **{f.name: getattr(record, f.name)[keep] for f in fields(record)})


def repeated(text: str, count: int) -> Texts:
    return np.full(count, text, dtype=object)
