"""The XML files of a CGMES model, parsed by pandapower into a table per profile and class."""

import io
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.files import file_error, read_bytes

MAX_MODEL_BYTES = 2_000_000_000
_MAX_ZIP_DEPTH = 3
"""A model is often a zip of zipped profiles."""
_HEAD_BYTES = 10_000
_NEEDED = {"eq": "equipment (EQ)", "ssh": "steady state hypothesis (SSH)"}


class Profiles:
    """The parsed model, before pandapower cuts it down to what it converts."""

    def __init__(self, conversion: Conversion) -> None:
        conversion.library("lxml", "cgmes")
        from pandapower.converter.cim.cim_classes import CimParser

        self._conversion = conversion
        with tempfile.TemporaryDirectory() as folder, conversion.in_library():
            files, self.version = _unpacked(conversion, Path(folder))
            self.parser = CimParser(cgmes_version=self.version, ignore_errors=False)
            for copy, name in files.items():
                try:
                    self.parser.parse_files([str(copy)])
                except Exception as error:  # lxml's, or pandapower's plain Exception
                    message = f"{name} is not a readable CGMES profile: {error}"
                    raise file_error(conversion.path, message) from error
        self.tables: dict[str, dict[str, pd.DataFrame]] = self.parser.get_cim_dict()
        conversion.refuse(
            "a CGMES model is a folder or a .zip with all its profiles, and this lacks",
            [title for key, title in _NEEDED.items() if key not in self.parser.get_file_names()],
        )
        for profile in _NEEDED:
            ids = self.table("Terminal", profile=profile).index
            message = (
                f"holds several versions of the {_NEEDED[profile]}, which repeat the terminals"
            )
            conversion.refuse(message, ids[ids.duplicated()])

    def table(self, kind: str, *columns: str, profile: str = "eq") -> pd.DataFrame:
        """The objects of a class by their ID. Attributes that none has are empty."""
        table = self.tables.get(profile, {}).get(kind, pd.DataFrame())
        return table.reindex(columns=["rdfId", *columns]).astype(object).set_index("rdfId")

    def numbers(self, kind: str, *columns: str, profile: str = "eq") -> pd.DataFrame:
        texts = self.table(kind, *columns, profile=profile)
        numbers = texts.apply(pd.to_numeric, errors="coerce").astype(float)
        for column in columns:
            is_bad = texts[column].notna() & numbers[column].isna()
            self._conversion.refuse(f"{kind}.{column} is no number in", texts.index[is_bad])
        return numbers

    def replace(self, kind: str, column: str, values: Any) -> None:
        """Set an attribute of the equipment, in the order of `table`."""
        self.tables["eq"][kind][column] = pd.Series(values).to_numpy()


def _unpacked(conversion: Conversion, folder: Path) -> tuple[dict[Path, str], str]:
    """Copies of the XML files under names of our own, with their own names; and the version."""
    path = Path(conversion.path)
    sources = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    files: dict[Path, str] = {}
    versions, size = set(), 0
    for source in (source for source in sources if _is_part(source.name)):
        for name, data in _members(conversion, source.name, read_bytes(source), 0):
            size += len(data)
            if size > MAX_MODEL_BYTES:
                raise _too_large(conversion)
            copy = folder / f"{len(files)}.xml"
            copy.write_bytes(data)
            files[copy] = name
            versions.add("3.0" if b"CIM100" in data[:_HEAD_BYTES].replace(b"\0", b"") else "2.4.15")
    if not files:
        raise file_error(path, "holds no .xml files, so it is no CGMES model")
    return files, max(versions)


def _is_part(name: str) -> bool:
    is_hidden = name.rpartition("/")[2].startswith(".")  # macOS adds such twins to a zip
    return name.lower().endswith((".xml", ".rdf", ".zip")) and not is_hidden


def _members(
    conversion: Conversion, name: str, data: bytes, depth: int
) -> Iterator[tuple[str, bytes]]:
    if not name.lower().endswith(".zip"):
        yield name, data
        return
    if depth == _MAX_ZIP_DEPTH:
        raise file_error(conversion.path, f"has zip files nested more than {depth} deep")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if _is_part(member.filename)]
        if sum(member.file_size for member in members) > MAX_MODEL_BYTES:
            raise _too_large(conversion)
        for member in members:
            yield from _members(conversion, member.filename, archive.read(member), depth + 1)


def _too_large(conversion: Conversion) -> Exception:
    limit = f"the limit of {MAX_MODEL_BYTES / 1e6:,.0f} MB"
    return file_error(conversion.path, f"is larger than {limit} when unpacked")
