"""From a history's rows, in wide or in long form, to one row per time and a column per element."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from pp_robust_tep.arrays import Bools, Floats
from pp_robust_tep.io.files import MAX_CELLS, FilePath, file_error, quoted
from pp_robust_tep.io.gaps import listed
from pp_robust_tep.io.schemas.history import DROP_HINT, PER_UNIT, TIME, History
from pp_robust_tep.io.sheets.fields import Column
from pp_robust_tep.io.sheets.instants import Times
from pp_robust_tep.io.sheets.numbers import is_number
from pp_robust_tep.io.sheets.reader import Table
from pp_robust_tep.io.sheets.schema import A_SUM, A_SUMMARY, TOTAL
from pp_robust_tep.io.sheets.times import DATE_OR_TIME, may_change_clocks
from pp_robust_tep.io.text import fold

Element = tuple[str, int]
Source = tuple[str, Column, list[Element]]
"""A column of values: its name, its column in the file, and the elements that it is of."""
_MISTAKES_NAMED = 1000
_TOTAL_TOLERANCE = 1e-4
"""A total is often rounded to four or five digits."""
_LEAST_NET_SHARE = 1e-6
"""Below this part of their absolute sum, a zone's values cancel but for rounding."""
_LARGEST_PER_UNIT = 1.2
"""A profile may pass its base by a little. What stays below, at twice the size, looks like one."""


class Observations:
    """One file of a history.

    Attributes:
        samples: MW of the complete observations, with a column for each `(table, index)`.
        is_complete: Of each observation in the file.
    """

    def __init__(self, schema: History, path: FilePath) -> None:
        self._schema, self.table = schema, Table(schema, path)
        table, key, log = self.table, schema.key, self.table.log
        if not table.numeric:
            log.raise_any()
            wanted = "power" if key else f"the index or name of a {' or '.join(schema.members)}"
            raise file_error(log.source, f"has no column with {wanted}")
        self._time_columns = [column for column in table.columns if column.field is TIME]
        cells = [table.texts[column] for column in self._time_columns]
        self._rows, self._values = list(table.rows), table.numbers
        self._times = list(zip(*cells, strict=True)) if cells else [()] * len(self._rows)
        self._labels = table.texts[key] if key else []
        if self._rows:
            self._check_times()
        self._doubt_units()
        sources = self._from_long_form(key) if key else self._of_wide_form()
        self.is_complete = self._check_gaps([name for name, *_ in sources])
        if not self.is_complete.any():
            raise file_error(log.source, "has no observations with all values below its header")
        self.samples = self._spread(sources)
        self._name_absent()

    def times(self, prefix: str = "") -> Times:
        """`prefix` tells this file's headers from those of others, in messages."""
        sheet, notes = self.table.sheet, self.table.units.notes
        text = " ".join(note for note, (row, *_) in notes.items() if row != sheet.header_row)
        columns = [replace(own, header=prefix + own.title) for own in self._time_columns]
        times = Times(sheet.source, columns, self._times, text)
        for column in self._time_columns:
            column.read_in = str(times)
        return times

    def _written(self, position: int) -> str:
        return " ".join(self._times[position]).strip()

    def _keep(self, is_kept: list[bool]) -> None:
        self._rows = list(compress(self._rows, is_kept))
        self._times = list(compress(self._times, is_kept))
        self._labels, self._values = list(compress(self._labels, is_kept)), self._values[is_kept]

    def _check_times(self) -> None:
        """Leave out a last row that sums up the others, and refuse other rows without a time."""
        log, last = self.table.log, self._written(-1)
        has_time = [any(map(str.isdigit, "".join(time))) for time in self._times]
        lacks_time = has_time[0] and not has_time[-1]
        is_dated = DATE_OR_TIME.search(last) and not is_number(last)
        # Without that sign three rows must add up, so that 10, 20, 30 remain observations.
        if not is_dated and _ends_in_total(self._values, least_rows=2 if lacks_time else 3):
            # A row that has its own time, or a single number, may add up by chance.
            if not lacks_time and (last or self._values.shape[1] == 1):
                log.add("", self._rows[-1], f"is {A_SUM} it; delete a row of totals")
            else:
                log.leave_out(A_SUM, self._rows[-1], "")
                has_time.pop()
                self._keep([True] * len(has_time) + [False])
        for position in (p for p, is_timed in enumerate(has_time) if has_time[0] and not is_timed):
            message = f"{quoted(self._written(position))} is no time; delete a row that is none"
            log.add(self._time_columns[0].title, self._rows[position], message, kind="untimed")

    def _doubt_units(self) -> None:
        """Some columns are in another unit, and the others do not say that they are in MW."""
        table, in_rows = self.table, self.table.units.in_rows
        for column in table.unstated if table.scaled else ():
            other = max(table.scaled, key=in_rows.__contains__)
            remedy = table.units.remedy(column)
            if other in in_rows:
                message = f"has no unit; that of {quoted(other.title)} may or may not hold for it"
                table.log.add(column.title, in_rows[other], f"{message}; {remedy}")
            message = f"has no unit and is read as MW, unlike {quoted(other.title)}; {remedy}"
            table.log.warn(f"column {quoted(column.title)} {message}", "unlike")

    def _resolve(self, labels: list[str], header: str = "") -> dict[str, list[Element] | str]:
        """The elements of each label, or a complaint. `header` is that of a column of labels."""
        schema, asked = self._schema, defaultdict[str, dict[str, str]](dict)
        found: dict[str, list[Element] | str] = {}
        for label in labels:
            readings = schema.readings(label)
            fitting = [(kind, own) for kind, own in readings if schema.members[kind].knows(own)]
            if len(fitting) > 1:
                choices = " or ".join(quoted(f"{kind}:{own}") for kind, own in fitting)
                found[label] = f"{quoted(label)} fits several tables; write {choices}"
            elif fitting or len(readings) == 1:
                kind, own = (fitting or readings)[0]
                asked[kind][label] = own
            else:
                kinds = " or ".join(schema.members)
                found[label] = f"no {kinds} has the index or name {quoted(label)}"
        for kind, own_labels in asked.items():
            members = schema.members[kind]
            are_zones = header == "zone" or members.are_zones(header, own_labels.values())
            indices, complaints = members.resolve(own_labels.values(), self.table.log, are_zones)
            for label, own in own_labels.items():
                found[label] = complaints.get(own) or [(kind, index) for index in indices[own]]
        return found

    def _of_wide_form(self) -> list[Source]:
        table, sources, first = self.table, [], dict[Element, Column]()
        found = self._resolve([column.label or column.header for column in table.numeric])
        for column in table.numeric:
            meant = found[column.label or column.header]
            refuse = partial(table.log.add, column.title, table.sheet.header_row)
            leaving = f"{column.say(None)} leaves it out"
            if isinstance(meant, str):
                example = column.say(next(iter(self._schema.names), "index:0"))
                refuse(f"{meant}; say whose it is like {example}; {leaving}")
            elif shared := first.keys() & meant:
                other = quoted(first[min(shared)].title)
                refuse(f"means the same element as column {other}; {leaving}")
            else:
                first |= dict.fromkeys(meant, column)
                sources.append((column.title, column, meant))
                column.read_as = f"{meant[0][0]} {listed(i for _, i in meant)}"
        table.log.raise_any()
        return sources

    def _from_long_form(self, key: Column) -> list[Source]:
        log, powers = self.table.log, self.table.numeric
        totals = {k for k in set(self._labels) if TOTAL.search(fold(k)) and not self._schema.has(k)}
        for row, label in zip(self._rows, self._labels, strict=True) if totals else ():
            if label in totals:
                log.leave_out(A_SUMMARY, row, label)
        self._keep([label not in totals for label in self._labels])
        first_row = dict(zip(reversed(self._labels), reversed(self._rows), strict=True))
        labels = list(dict.fromkeys(self._labels))
        found = self._resolve(labels, fold(key.told or key.header))
        sources, column_of, label_of = list[Source](), dict[str, int](), dict[Element, str]()
        for label in labels:
            if isinstance(meant := found[label], str):
                log.add(key.title, first_row[label], meant)
            elif not (shared := label_of.keys() & meant):
                column_of[label] = len(sources)
                sources.append((label, powers[0], meant))
                label_of |= dict.fromkeys(meant, label)
            elif found[other := label_of[min(shared)]] == meant:
                column_of[label] = column_of[other]  # another spelling
            else:
                message = f"{quoted(label)} and {quoted(other)} have an element in common"
                log.add(key.title, first_row[label], message)
        log.raise_any()
        self._widen(column_of, len(sources))
        kinds = " or ".join(self._schema.members)
        key.read_as = f"{kinds}: {listed(name for name, *_ in sources)}"
        return sources

    def _widen(self, column_of: dict[str, int], width: int) -> None:
        """Of several columns of power, each is a time of its own."""
        log, powers = self.table.log, self.table.numeric
        seen, slots = Counter[tuple[object, int]](), dict[tuple[object, int], int]()
        rows, times, places = [], [], []
        hours = [(column.header,) for column in powers] if len(powers) > 1 else [()]
        for row, time, label in zip(self._rows, self._times, self._labels, strict=True):
            earlier = seen[time, column_of[label]]
            seen[time, column_of[label]] += 1
            # The hour that the clocks repeat in autumn is there twice.
            if earlier and (earlier > 1 or len(hours) > 1 or not may_change_clocks(" ".join(time))):
                at = quoted(" ".join(time))
                when = f"at {at}" if any(time) else "and no column tells the time"
                log.add("", row, f"{quoted(label)} has another row {when}", kind="repeated")
            if (time, earlier) not in slots:
                slots[time, earlier] = len(slots)
                rows += [row] * len(hours)
                times += [time + hour for hour in hours]
            places.append(slots[time, earlier])
        log.raise_any()
        if len(rows) * width > MAX_CELLS:
            limit = f"the limit of {MAX_CELLS:,} cells"
            raise file_error(log.source, f"its times and elements span more than {limit}")
        values = np.full((len(slots), len(hours), width), np.nan)
        values[places, :, [column_of[label] for label in self._labels]] = self._values
        self._rows, self._times, self._values = rows, times, values.reshape(len(rows), width)
        self._time_columns += [Column(header="hour")] * (len(hours) > 1)

    def _check_gaps(self, names: list[str]) -> Bools:
        is_gap, log = np.isnan(self._values), self.table.log
        for position in np.flatnonzero(is_gap.any(axis=1)).tolist():
            row, time = self._rows[position], self._written(position)
            # With one column, a blank row is a single empty cell, unless the clocks skip that hour.
            if is_gap[position].all() and (len(names) > 1 or may_change_clocks(time)):
                log.leave_out("a time without values", row, time)
            elif self._schema.drops:
                log.leave_out("incomplete", row, time)
            elif log.count <= _MISTAKES_NAMED:
                when = f" at {quoted(time)}" if time else ""
                for column in np.flatnonzero(is_gap[position])[:10]:
                    log.add(names[column], row, f"has no value{when}; {DROP_HINT}", kind="gap")
        log.raise_any()
        return np.asarray(~is_gap.any(axis=1))

    def _spread(self, sources: list[Source]) -> pd.DataFrame:
        """A zone's MW go to its elements in proportion to their own; a profile times their size."""
        values = self._values if self.is_complete.all() else self._values[self.is_complete]
        sizes = {kind: _sizes_mw(own.table) for kind, own in self._schema.members.items()}
        largest, weights, log = abs(values).max(axis=0), [], self.table.log
        for (name, column, elements), most in zip(sources, largest, strict=True):
            present_mw, size_mw = np.array([sizes[kind][index] for kind, index in elements]).T
            total_mw = present_mw.sum()
            refuse = partial(log.add, column.title, self.table.sheet.header_row)
            if column.field is PER_UNIT:
                weights += list(size_mw)
                column.read_in = f"{column.unit} of the size"
                if not (abs(size_mw) > 0).any():
                    refuse(f"{quoted(name)} has no max_p_mw, sn_mva or p_mw to take shares of")
            elif len(elements) == 1 or abs(total_mw) > _LEAST_NET_SHARE * abs(present_mw).sum():
                weights += list(present_mw / total_mw) if len(elements) > 1 else [1.0]
            else:
                reason = f"since its {elements[0][0]}s add up to {total_mw:g} MW"
                refuse(f"the zone {quoted(name)} cannot be spread in proportion to p_mw, {reason}")
            if column in self.table.unstated and 0 < most <= _LARGEST_PER_UNIT < size_mw.sum() / 2:
                doubt = f"is never above {most:g}, at a size of {size_mw.sum():g} MW"
                remedy = f"{Column(header='*').say('[p.u.]')} reads shares of the size"
                log.warn(f"{quoted(name)} is read as MW, but {doubt}; {remedy}", "per unit")
        log.raise_any()
        if weights != [1.0] * len(sources):
            counts = [len(elements) for *_, elements in sources]
            values = np.repeat(values, counts, axis=1) * weights
        named = [element for *_, elements in sources for element in elements]
        return pd.DataFrame(values, columns=pd.MultiIndex.from_tuples(named))

    def _name_absent(self) -> None:
        for kind, members in self._schema.members.items():
            if kind not in self.samples:
                raise file_error(self.table.log.source, f"names no {kind}")
            absent = members.live.drop(index=self.samples[kind].columns, errors="ignore")
            names = absent.reindex(columns=["name"])["name"].items()
            shown = [f"{i}" if pd.isna(n) or n == "" else f"{i} ({quoted(n)})" for i, n in names]
            if shown:
                fixed = "what is in no uncertainty set is held fixed"
                self.table.log.warn(f"has no values for {kind} {listed(shown)}; {fixed}")


def _sizes_mw(table: pd.DataFrame) -> dict[int, tuple[float, float]]:
    """By index: the present power, and the first there is of `max_p_mw`, `sn_mva` and that."""
    own = table.reindex(columns=["max_p_mw", "sn_mva", "p_mw", "scaling"])
    own = own.apply(pd.to_numeric, errors="coerce").astype(float)
    present_mw = own.p_mw * (own.scaling if "scaling" in table else 1.0)
    rated = own.where(np.isfinite(own) & (own > 0))
    size_mw = rated.max_p_mw.fillna(rated.sn_mva).fillna(present_mw)
    return dict(zip(table.index, zip(present_mw, size_mw, strict=True), strict=True))


def _ends_in_total(values_mw: Floats, least_rows: int) -> bool:
    above, last = values_mw[:-1], values_mw[-1]
    with np.errstate(over="ignore", invalid="ignore"):
        total_mw = above.sum(axis=0, where=~np.isnan(above))
        adds_up = np.allclose(total_mw, last, rtol=_TOTAL_TOLERANCE, atol=0)
    return bool(adds_up and last.any() and (abs(above) > 0).any(axis=1).sum() >= least_rows)
