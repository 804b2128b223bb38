"""The rows of an Excel workbook, within limits."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pp_robust_tep.errors import TepError
from pp_robust_tep.io.files import MAX_ROWS, FilePath, file_error
from pp_robust_tep.io.sheets.cell_units import with_unit

MergedCells = dict[int, list[tuple[int, int]]]
"""By row number: the positions of the first and the last column of each merged cell."""

MAX_UNPACKED_BYTES = 8_000_000_000
MAX_SHARED_BYTES = 200_000_000
"""For what is not a sheet, such as the shared texts: unlike sheets, it is loaded whole."""
MAX_PACKING_RATIO = 100
"""Real workbooks shrink 5 to 20 times."""
_HARMLESS_BYTES = 10_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MERGED_CELL = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})\d')
_CHUNK_BYTES = 1 << 20


def is_workbook(path: FilePath, data: bytes) -> bool:
    """Whether the content is a workbook, whatever the file is called."""
    if data.startswith(_OLD_OFFICE):
        raise file_error(path, "is an old .xls workbook or has a password; save it as plain .xlsx")
    return data.startswith(_ZIP)


class Workbook:
    """An .xlsx file, read row by row."""

    def __init__(self, path: FilePath, data: bytes) -> None:
        self._path, self._data = path, data
        with self._reading():
            self._check_size()
            self._values = self._load(data_only=True)
        self.sheet_names = [sheet.title for sheet in self._values.worksheets]
        self.visible = [s.title for s in self._values.worksheets if s.sheet_state == "visible"]

    def rows(self, name: str) -> Iterator[list[Any]]:
        """The stored values of a sheet, from row 1, with the units of their formats."""
        from pp_robust_tep.io.sheets.number_runs import sheet_values  # loads openpyxl

        with self._reading():
            yield from sheet_values(_sheet(self._values, name))

    def rows_as_shown(self, name: str, with_units: bool = False) -> Iterator[list[Any]]:
        """As `rows`, but slower: 80% is not 0.8, and a formula without a result is not empty."""
        with self._reading():
            formulas = _sheet(self._load(data_only=False), name).iter_rows(values_only=True)
            cells = _sheet(self._values, name).iter_rows()
            for number, (row, formula_row) in enumerate(zip(cells, formulas, strict=True), 1):
                if number > MAX_ROWS:
                    raise file_error(self._path, f"has more than the limit of {MAX_ROWS:,} rows")
                shown = map(_as_shown, row, formula_row)
                formats = (cell.number_format for cell in row)
                yield list(map(with_unit, shown, formats) if with_units else shown)

    def merged_cells(self, name: str) -> MergedCells:
        """Read from the XML, since openpyxl reads them only together with a whole sheet."""
        from openpyxl.utils import column_index_from_string as column_number

        found: MergedCells = {}
        with self._reading(), self._values[name]._get_source() as xml:
            tail = b""
            while chunk := xml.read(_CHUNK_BYTES):
                for first, row, last in _MERGED_CELL.findall(tail + chunk):
                    span = column_number(first.decode()) - 1, column_number(last.decode()) - 1
                    found.setdefault(int(row), []).append(span)
                tail = chunk[-40:]  # a reference may straddle two chunks
        return found

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we skip
            return openpyxl.load_workbook(
                io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
            )

    def _check_size(self) -> None:
        # zipfile never unpacks more than a member declares, so the declared sizes are bounds.
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            members = archive.infolist()
        unpacked = sum(member.file_size for member in members)
        shared = sum(m.file_size for m in members if "worksheets/" not in m.filename)
        limit = min(MAX_UNPACKED_BYTES, max(_HARMLESS_BYTES, MAX_PACKING_RATIO * len(self._data)))
        for size, most in ((unpacked, limit), (shared, MAX_SHARED_BYTES)):
            if size > most:
                raise file_error(
                    self._path,
                    f"unpacks to {size / 1e6:,.0f} MB, over the limit of {most / 1e6:,.0f} MB "
                    "for this workbook; save the sheet as CSV",
                )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except TepError:
            raise
        except Exception as error:  # openpyxl passes on whatever a damaged part raises
            raise file_error(self._path, f"is not a readable .xlsx workbook: {error}") from error


def _sheet(book: Any, name: str) -> Any:
    sheet = book[name]
    sheet.reset_dimensions()  # many programs declare a wrong size
    return sheet


def _as_shown(cell: Any, formula: Any) -> Any:
    if cell.value is None:
        never_calculated = formula is not None and cell.data_type != "str"
        return "#FORMULA WITHOUT A SAVED RESULT" if never_calculated else None
    if cell.data_type == "n" and "%" in cell.number_format.replace('"%"', "").replace("\\%", ""):
        return f"{100 * cell.value:.12g}%"
    return cell.value
