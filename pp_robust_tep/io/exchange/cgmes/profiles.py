"""The XML files of a CGMES model, as objects that have the attributes of all profiles."""

import io
import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.files import file_error, read_bytes

MAX_MODEL_BYTES = 2_000_000_000
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_MAX_ZIP_DEPTH = 3
"""A model is often a zip of zipped profiles."""
_EQ, _SSH = "equipment (EQ)", "steady state hypothesis (SSH)"
_NEEDED = {_EQ: "EquipmentCore|CoreEquipment", _SSH: "SteadyStateHypothesis"}
_STATED_ONCE = {"ConductingEquipment": _EQ, "connected": _SSH}
"""Attributes of a terminal, and the profile of which each betrays a second version."""
_WITHOUT_EFFECT = re.compile("Dynamics|DiagramLayout")
_STANDARD_TAG = re.compile(r"\{[^}]*(?:iec\.ch|entsoe\.eu|ucaiug\.io)[^}]*\}(?:\w+\.)?(\w+)")
"""A vendor's extension may use the same names for something else."""


@dataclass(eq=False, slots=True)
class Item:
    """An object of the model. A value goes by its attribute's name, without the class."""

    id: str
    kind: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    terminals: list["Item"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return str(self.values.get("name") or self.id)

    def link(self, attribute: str) -> "Item":
        """What the attribute refers to; without one, an object that has no kind and no values."""
        value = self.values.get(attribute)
        return value if isinstance(value, Item) else Item("")

    def flag(self, attribute: str, default: bool) -> bool:
        return str(self.values.get(attribute, default)).lower() in ("true", "1")


class Model:
    """The objects, in the order of the files. One that is only referred to has no kind."""

    def __init__(self, conversion: Conversion) -> None:
        self.conversion = conversion
        self._items: dict[str, Item] = {}
        self._kinds: dict[str, list[Item]] = defaultdict(list)
        self._repeated: dict[str, list[str]] = defaultdict(list)
        conversion.library("lxml", "cgmes")
        etree = conversion.library("lxml.etree", "cgmes")
        parser = etree.XMLParser(resolve_entities="internal", remove_comments=True, remove_pis=True)
        profiles = ""
        with conversion.in_library():
            for name, data in _files(conversion):
                try:
                    profiles += self._add(etree.fromstring(data, parser))
                except (etree.XMLSyntaxError, ValueError) as error:
                    message = f"{name} is not a readable CGMES profile: {error}"
                    raise file_error(conversion.path, message) from error
        conversion.refuse(
            "a CGMES model is a folder or a .zip with all its profiles, and this lacks",
            [title for title, pattern in _NEEDED.items() if not re.search(pattern, profiles)],
        )
        for title, ids in self._repeated.items():
            message = f"holds several versions of the {title}, which repeat the terminals"
            conversion.refuse(message, ids)
        for terminal in sorted(
            self.of("Terminal"), key=lambda t: self.number(t, "sequenceNumber", 9)
        ):
            terminal.link("ConductingEquipment").terminals.append(terminal)
        self.equipment = [item for item in self.of(*self._kinds) if item.terminals]
        """All that has a terminal."""

    def of(self, *kinds: str) -> list[Item]:
        return [item for kind in kinds for item in self._kinds.get(kind, ())]

    def number(self, item: Item, attribute: str, default: float = math.nan) -> float:
        try:
            number = float(item.values.get(attribute, math.nan))
        except (TypeError, ValueError):
            message = f"{item.kind}.{attribute} is no number in: {item.id}"
            raise file_error(self.conversion.path, message) from None
        return default if math.isnan(number) else number

    def _add(self, root: Any) -> str:
        """Take in a file's objects, and return the names of its profiles."""
        if root.find("{*}DifferenceModel") is not None:
            raise ValueError("it holds changes to another model; export the whole model")
        names = [profile.text or "" for profile in root.iterfind("{*}FullModel/{*}Model.profile")]
        if not names:
            raise ValueError("it has no header that names its profile")
        if all(map(_WITHOUT_EFFECT.search, names)):
            return ""
        is_state = all(re.search(_NEEDED[_SSH], name) for name in names)
        seen: set[Item] = set()
        for element in root:
            defined, about = element.get(f"{{{RDF}}}ID"), element.get(f"{{{RDF}}}about")
            if (tag := _STANDARD_TAG.fullmatch(element.tag)) and (defined or about):
                item = self._item(defined or about)
                # SSH may call an object by a class that its own derives from.
                if not item.kind and not is_state and tag[1] != "Equipment":
                    item.kind = tag[1]
                    self._kinds[item.kind].append(item)
                self._add_values(item, element, item not in seen)
                seen.add(item)
        return " ".join(names)

    def _add_values(self, item: Item, element: Any, is_first: bool) -> None:
        """`is_first` in its file: some writers repeat an object there."""
        for child in element:
            if not (tag := _STANDARD_TAG.fullmatch(child.tag)):
                continue
            attribute, target = tag[1], child.get(f"{{{RDF}}}resource")
            if attribute in _STATED_ONCE and attribute in item.values and is_first:
                self._repeated[_STATED_ONCE[attribute]].append(item.id)
            if target is None:
                if text := (child.text or "").strip():
                    item.values[attribute] = text
            elif attribute[0].isupper():
                item.values[attribute] = self._item(target)
            else:  # a member of an enumeration
                item.values[attribute] = target.rpartition(".")[2]

    def _item(self, reference: str) -> Item:
        """`_x`, `#_x` and `urn:uuid:x` are the same object."""
        written = reference.rpartition("#")[2].removeprefix("urn:uuid:")
        key = written.removeprefix("_")
        if key not in self._items:
            self._items[key] = Item(written)
        return self._items[key]


def _files(conversion: Conversion) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each XML file."""
    path = Path(conversion.path)
    sources = sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]
    sizes = []
    for source in (source for source in sources if _is_part(source.name)):
        for name, data in _members(conversion, source.name, read_bytes(source), 0):
            sizes.append(len(data))
            if sum(sizes) > MAX_MODEL_BYTES:
                raise _too_large(conversion)
            yield name, data
    if not sizes:
        raise file_error(path, "holds no .xml files, so it is no CGMES model")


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
