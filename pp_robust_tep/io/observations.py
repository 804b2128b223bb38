"""From the rows of a history, in wide or in long form, to one complete row per observation."""

from collections import Counter

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.io.files import MAX_CELLS, Problems, file_error, quoted
from pp_robust_tep.io.numbers import is_number
from pp_robust_tep.io.sample_rows import DROP_HINT, Readings
from pp_robust_tep.io.times import DATE_OR_TIME, may_change_clocks

_MISTAKES_NAMED = 1000
_TOTAL_TOLERANCE = 1e-4
"""A total is often rounded to four or five digits."""


def check_times(readings: Readings, time_header: str, problems: Problems) -> None:
    """Leave out a last row that sums up the others, and refuse other rows without a time."""
    has_time = [any(map(str.isdigit, time)) for time in readings.times]
    last_time = readings.times[-1]
    is_dated = DATE_OR_TIME.search(last_time) and not is_number(last_time)
    lacks_time = has_time[0] and not has_time[-1]
    # Without that sign three rows must add up, so that 10, 20, 30 remain observations.
    if not is_dated and _ends_in_total(readings.values_mw, least_rows=2 if lacks_time else 3):
        # A row that has its own time, or a single number, may add up by chance.
        if not lacks_time and (last_time or readings.values_mw.shape[1] == 1):
            message = "is the sum of the rows above it; delete a row of totals"
            problems.add("", readings.rows[-1], message)
        else:
            problems.leave_out("the sum of the rows above", readings.rows.pop(), "")
            readings.values_mw, has_time = readings.values_mw[:-1], has_time[:-1]
            del readings.times[-1], readings.labels[-1:]
    for position in (p for p, is_timed in enumerate(has_time) if has_time[0] and not is_timed):
        time = quoted(readings.times[position])
        message = f"{time} is no time; delete a row that is not an observation"
        problems.add(time_header, readings.rows[position], message, kind="untimed")


def _ends_in_total(values_mw: Floats, least_rows: int) -> bool:
    above, last = values_mw[:-1], values_mw[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        total_mw = above.sum(axis=0, where=~np.isnan(above))
        adds_up = np.allclose(total_mw, last, rtol=_TOTAL_TOLERANCE, atol=0)
    return bool(adds_up and last.any() and (abs(above) > 0).any(axis=1).sum() >= least_rows)


def to_wide_form(
    readings: Readings, column_of: dict[str, int], headers: list[str], problems: Problems
) -> Readings:
    """A row for each time, in the file's order, and a column for each value of `column_of`.

    `headers` are those of the columns of power. If there are several, each is a time of its own.
    """
    seen: Counter[tuple[str, int]] = Counter()
    slots: dict[tuple[str, int], int] = {}
    wide, places = Readings(), []
    for row, time, label in zip(readings.rows, readings.times, readings.labels, strict=True):
        earlier = seen[time, column_of[label]]
        seen[time, column_of[label]] += 1
        # The hour that the clocks repeat in autumn is there twice.
        if earlier > 1 or (earlier and (len(headers) > 1 or not may_change_clocks(time))):
            when = f"at {quoted(time)}" if time else "and no column tells the time"
            problems.add("", row, f"{quoted(label)} has another row {when}", kind="repeated")
        if (time, earlier) not in slots:
            slots[time, earlier] = len(slots)
            wide.rows += [row] * len(headers)
            wide.times += [f"{time} {h}".strip() for h in headers] if len(headers) > 1 else [time]
        places.append(slots[time, earlier])
    problems.raise_any()
    width = max(column_of.values()) + 1
    if len(wide.rows) * width > MAX_CELLS:
        message = f"its times and elements span more than the limit of {MAX_CELLS:,} cells"
        raise file_error(problems.source, message)
    values_mw = np.full((len(slots), len(headers), width), np.nan)
    values_mw[places, :, [column_of[label] for label in readings.labels]] = readings.values_mw
    wide.values_mw = values_mw.reshape(-1, width)
    return wide


def complete_rows(
    readings: Readings, labels: list[str], drop_incomplete: bool, problems: Problems
) -> Floats:
    """The observations that have a value under each label."""
    is_gap = np.isnan(readings.values_mw)
    is_incomplete = is_gap.any(axis=1)
    refused = 0
    for position in np.flatnonzero(is_incomplete).tolist():
        row, time = readings.rows[position], readings.times[position]
        # With one column, a blank row is a single empty cell, unless the clocks skip that hour.
        if is_gap[position].all() and (len(labels) > 1 or may_change_clocks(time)):
            problems.leave_out("a time without values", row, time)
        elif drop_incomplete:
            problems.leave_out("incomplete", row, time)
        elif (refused := refused + 1) <= _MISTAKES_NAMED:
            when = f" at {quoted(time)}" if time else ""
            for column in np.flatnonzero(is_gap[position])[:10]:
                problems.add(labels[column], row, f"has no value{when}; {DROP_HINT}", kind="gap")
    problems.raise_any()
    return readings.values_mw[~is_incomplete] if is_incomplete.any() else readings.values_mw
