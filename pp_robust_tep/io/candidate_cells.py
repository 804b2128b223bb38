"""The values in the cells of a file of candidates."""

from collections.abc import Iterable

from pp_robust_tep.io.candidate_kinds import COUNTS, QUANTITIES, TEXTS
from pp_robust_tep.io.candidate_rows import Cells
from pp_robust_tep.io.cell_units import split_unit
from pp_robust_tep.io.files import Problems, quoted
from pp_robust_tep.io.labels import Labels
from pp_robust_tep.io.numbers import NumberReader, whole_number
from pp_robust_tep.io.sheets import Sheet, question_encoding
from pp_robust_tep.io.text import clean, fold, parse_flag


def _under(cells: Cells, columns: Iterable[str]) -> Cells:
    wanted = set(columns)
    return {place: cell for place, cell in cells.items() if place[1] in wanted}


def read_numbers(cells: Cells, numbers: NumberReader, problems: Problems) -> Cells:
    """The numbers as written, without their units."""
    texts = {
        place: split_unit(cell, QUANTITIES[place[1]])[0] if place[1] in QUANTITIES else cell
        for place, cell in _under(cells, (*QUANTITIES, *COUNTS)).items()
    }
    places = list(texts)
    for row, column in (places[position] for position in numbers.add(list(texts.values()))):
        problems.add(column, row, numbers.complaint(texts[row, column]), kind="number")
    if doubt := numbers.doubt():
        row, column = places[doubt[0]]
        problems.add(column, row, doubt[1])
    values: Cells = dict(zip(places, numbers.values().tolist(), strict=True))
    for (row, column), value in _under(values, COUNTS).items():
        if value.is_integer() and abs(value) < 2**53:
            values[row, column] = int(value)
        elif abs(value) > 0 and not doubt:  # not NaN, which is noted above
            problems.add(column, row, f"{value:g} is not a whole number", kind="whole")
    return values


def read_flags(cells: Cells, problems: Problems) -> Cells:
    values: Cells = {}
    for (row, column), cell in _under(cells, ["in_service"]).items():
        values[row, column] = parse_flag(cell)
        if values[row, column] is None:
            problems.add(column, row, f"{quoted(cell)} is neither true nor false", kind="flag")
    return values


def read_references(cells: Cells, columns: list[str], labels: Labels, problems: Problems) -> Cells:
    texts = {place: clean(cell) for place, cell in _under(cells, columns).items()}
    indices, complaints = labels.resolve(texts.values())
    for (row, column), text in texts.items():
        if text in complaints:
            # One remedy, the option match, serves all cells that can be read in two ways.
            kind = "match" if "option match" in complaints[text] else ""
            problems.add(column, row, complaints[text], kind)
    return {place: indices.get(text) for place, text in texts.items()}


def read_texts(cells: Cells, sheet: Sheet, problems: Problems) -> Cells:
    texts = {place: clean(cell) for place, cell in _under(cells, TEXTS).items()}
    groups: dict[str, str] = {}
    for place, group in _under(texts, ["exclusive_group"]).items():
        number = whole_number(group)  # 1 and 1.0, or North and NORTH, are one group
        label = group if number is None else str(number)
        texts[place] = groups.setdefault(fold(label), label)
    question_encoding(sheet, texts, problems)
    return texts
