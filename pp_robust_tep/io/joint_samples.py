"""Observed power of several tables, such as loads and wind, matched by time."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import compress

import pandas as pd
from pandapower import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, option_error, warn
from pp_robust_tep.io.files import FilePath, Problems, file_error, quoted
from pp_robust_tep.io.sample_rows import DROP_HINT
from pp_robust_tep.io.samples import History, members_of, read_history
from pp_robust_tep.io.text import fold
from pp_robust_tep.io.zones import Members, SampleMatch, Shares
from pp_robust_tep.net.tables.schema import UNCERTAIN_TYPES

SheetChoice = str | int | None
_DAY_FIRST = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})")


def read_joint_samples(
    net: pandapowerNet,
    paths: Mapping[str, FilePath],
    *,
    match: SampleMatch = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: SheetChoice | Mapping[str, SheetChoice] = None,
    ignore: Iterable[str] = (),
    drop_incomplete: bool = False,
) -> dict[str, pd.DataFrame]:
    """Read the history of several tables, for one joint set of `create_cvar_uncertainty`.

    Each file is read as by `read_samples`, whose other options these are. The rows of different
    files are matched by their times. The net is not changed.

    Args:
        net: The net whose elements the files name.
        paths: A file for each table, like `{"load": "loads.csv", "sgen": "wind.csv"}`. Tables may
            share a file, in which `sgen:3` tells an element whose label both have.
        match: `"index"`, `"name"` or `"zone"`, where the labels could be more than one of these.
        decimal: `"."` or `","`, where the numbers do not show their decimal mark.
        encoding: The code page of the CSV files, where it cannot be told.
        sheet: A sheet's name or its position from 0; or a dict of these by table.
        ignore: Headers of columns to leave out.
        drop_incomplete: Leave out, with a warning, the times that lack a value in any file.

    Returns:
        MW by table. All have a row per observation, in the order of the first file.

    Raises:
        InputError: With the mistakes of all files.
    """
    if not isinstance(paths, Mapping) or not paths or not set(paths) <= set(UNCERTAIN_TYPES):
        tables = ", ".join(UNCERTAIN_TYPES)
        raise option_error("paths", f"must be a dict of files by table, from {tables}")
    sheets = sheet if isinstance(sheet, Mapping) else dict.fromkeys(paths, sheet)
    if unknown := sheets.keys() - paths.keys():
        raise option_error("sheet", f"there is no file for {', '.join(map(repr, unknown))}")
    sharing: dict[tuple[str, SheetChoice], list[str]] = defaultdict(list)
    for kind, path in paths.items():
        sharing[os.fspath(path), sheets.get(kind)].append(kind)
    ignore = [ignore] if isinstance(ignore, str) else list(ignore)
    histories, problems = [], []
    for (path, own_sheet), kinds in sharing.items():
        members = _Together(net, kinds, match)
        try:
            history = read_history(
                path, members, decimal, encoding, own_sheet, ignore, drop_incomplete
            )
            histories.append(history)
            found = {_decoded(column)[0] for column in history.samples}
            for kind in (kind for kind in kinds if kind not in found):
                problems.append(InputProblem(history.source, "", (), f"names no {kind}"))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(dict.fromkeys(problems))
    samples = pd.concat(_matched(histories, drop_incomplete), axis=1)
    samples.columns = pd.MultiIndex.from_tuples(map(_decoded, samples.columns))
    return {kind: samples[kind] for kind in paths}


def _encoded(kind: str, index: int) -> int:
    return index * len(UNCERTAIN_TYPES) + UNCERTAIN_TYPES.index(kind)


def _decoded(code: int) -> tuple[str, int]:
    index, place = divmod(code, len(UNCERTAIN_TYPES))
    return UNCERTAIN_TYPES[place], index


class _Together(Members):
    """Several tables as one, in which an element goes by its `_encoded` index."""

    def __init__(self, net: pandapowerNet, kinds: list[str], match: SampleMatch) -> None:
        self._parts = {kind: members_of(net, kind, match) for kind in kinds}
        self.element_type = " or ".join(kinds)
        self.names = [name for part in self._parts.values() for name in part.names]

    def knows(self, label: str) -> bool:
        return any(self._parts[kind].knows(own) for kind, own in self._readings(label))

    def is_element(self, label: str) -> bool:
        return any(self._parts[kind].is_element(own) for kind, own in self._readings(label))

    def resolve(
        self,
        labels: Iterable[str],
        problems: Problems,
        are_zones: bool = False,
        whole: bool = False,
    ) -> tuple[dict[str, Shares], dict[str, str]]:
        asked: dict[str, dict[str, str]] = defaultdict(dict)
        shares, complaints = {}, {}
        for label in labels:
            readings = self._readings(label)
            fitting = [(kind, own) for kind, own in readings if self._parts[kind].knows(own)]
            if len(fitting) > 1:
                choices = " or ".join(quoted(f"{kind}:{own}") for kind, own in fitting)
                complaints[label] = f"{quoted(label)} fits several tables; write {choices}"
            elif fitting or len(readings) == 1:
                kind, own = (fitting or readings)[0]
                asked[kind][label] = own
            else:
                complaints[label] = f"no {self.element_type} has the index or name {quoted(label)}"
        for kind, own_labels in asked.items():
            found, refused = self._parts[kind].resolve(
                own_labels.values(), problems, are_zones, whole
            )
            for label, own in own_labels.items():
                if own in refused:
                    complaints[label] = refused[own]
                else:
                    shares[label] = {_encoded(kind, i): share for i, share in found[own].items()}
        return shares, complaints

    def warn_of_absent(self, present: Iterable[int], problems: Problems) -> None:
        elements = list(map(_decoded, present))
        for kind, part in self._parts.items():
            part.warn_of_absent([index for of, index in elements if of == kind], problems)

    def _readings(self, label: str) -> list[tuple[str, str]]:
        kind, colon, rest = label.partition(":")
        if colon and fold(kind) in self._parts:
            return [(fold(kind), rest.strip())]
        return [(kind, label) for kind in self._parts]


def _matched(histories: list[History], drop_incomplete: bool) -> list[pd.DataFrame]:
    """The samples of each file, at the times that all have."""
    if len(histories) == 1:
        return [histories[0].samples]
    first, is_timed = histories[0], all(any(own.times) for own in histories)
    if not is_timed:
        for other in (own for own in histories if len(own.times) != len(first.times)):
            message = (
                f"has {len(other.times):,} observations, and {first.source} has "
                f"{len(first.times):,}; give both a column of times"
            )
            raise file_error(other.source, message)
        warn("not every file of samples tells the time, so their rows are matched in order")
    written: dict[Hashable, str] = {}
    places = []
    for history in histories:
        keys = _moments(history.times) if is_timed else list(range(len(history.times)))
        complete = list(compress(zip(keys, history.times, strict=True), history.is_complete))
        written |= dict(complete)
        places.append({key: place for place, (key, _) in enumerate(complete)})
    shared = [key for key in places[0] if all(key in own for own in places)]
    problems = []
    for history, own in zip(histories, places, strict=True):
        if lacking := [time for key, time in written.items() if key not in own]:
            such_as = f", such as {quoted(lacking[0])}" * bool(lacking[0])
            message = f"lacks {len(lacking):,} of the times of the other files{such_as}"
            if drop_incomplete and shared:
                warn(f"{history.source}: {message}; these are left out")
            else:
                hint = DROP_HINT if shared else "write the times alike in all files"
                problems.append(InputProblem(history.source, "", (), f"{message}; {hint}"))
    if problems:
        raise InputError(problems)
    return [
        history.samples.iloc[[own[key] for key in shared]].reset_index(drop=True)
        for history, own in zip(histories, places, strict=True)
    ]


def _moments(times: list[str]) -> list[Hashable]:
    """`2030-01-02T08:00:00` is `2.1.2030 8:00`. An hour that the clocks repeat counts twice."""
    seen: Counter[Hashable] = Counter()
    keys: list[Hashable] = []
    for time in times:
        text = re.sub(r"(?<=\d)t(?=\d)", " ", _DAY_FIRST.sub(r"\3-\2-\1", fold(time)))
        parts = [part.lstrip("0") for part in re.findall(r"\d+|[^\W\d]+", text)]
        moment = " ".join(parts).rstrip()
        keys.append((moment, seen[moment]))
        seen[moment] += 1
    return keys
