"""Helpers for dataclasses whose fields are arrays of one length."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from pp_robust_tep.arrays import Bools, Ints, Texts
from pp_robust_tep.errors import InputProblem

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


def problems_by_table(
    element_type: Texts, element: Ints, is_wrong: Bools, column: str, message: str
) -> Iterator[InputProblem]:
    for table in dict.fromkeys(element_type[is_wrong]):
        indices = np.unique(element[is_wrong & (element_type == table)])
        yield InputProblem(table, column, tuple(indices.tolist()), message)
