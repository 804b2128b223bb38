"""Objects written out as CGMES for pypowsybl, and its network read back as tables."""

import io
import logging
import math
import re
import tempfile
import zipfile
from collections import defaultdict
from types import ModuleType
from typing import Any

import pandas as pd

from pp_robust_tep.io.exchange.cgmes.profiles import RDF, Item, Model
from pp_robust_tep.io.exchange.cgmes.vocabulary import CLASSES, NEEDED
from pp_robust_tep.io.exchange.conversion import Conversion

_CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
_PROFILES = ("EquipmentCore/3/1", "Topology/4/1", "SteadyStateHypothesis/1/1")
_HEAD = f"""<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="{RDF}" xmlns:cim="{_CIM}"
 xmlns:entsoe="http://entsoe.eu/CIM/SchemaExtension/3/1#"
 xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:model">
<md:Model.modelingAuthoritySet>urn:model</md:Model.modelingAuthoritySet>
{"".join(f"<md:Model.profile>http://entsoe.eu/CIM/{p}</md:Model.profile>" for p in _PROFILES)}
</md:FullModel>"""
_KEY = re.compile(r"object(\d+)")


def import_powsybl(conversion: Conversion) -> ModuleType:
    # On import it warns that an optional part of its own is missing, which is no user's concern.
    logger, quiet = logging.getLogger("powsybl"), logging.Filter("nothing")
    logger.addFilter(quiet)
    try:
        return conversion.library("pypowsybl", "cgmes")
    finally:
        logger.removeFilter(quiet)


class Document:
    """Holds no text of the user's: objects go by number, so that no ID can clash or be altered."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._numbers: dict[Item, int] = {}
        self._texts: dict[Item, str] = {}
        self._missing: dict[str, list[str]] = defaultdict(list)
        self._network: Any = None

    def add(self, item: Item, kind: str, **changes: Any) -> Item:
        """Write `item` as an object of the class `kind`, with `changes` in place of its values."""
        changed = Item(item.id, item.kind or kind, item.values | changes)
        key = self._key(item)
        parts = [f"<cim:IdentifiedObject.name>{key}</cim:IdentifiedObject.name>"]
        for name, default in CLASSES[kind].items():
            attribute = name.rpartition(".")[2]
            tag = f"cim:{name}" if "." in name else f"cim:{kind}.{name}"
            if (value := self._value(changed, attribute, default)) is None:
                if default == NEEDED:
                    self._missing[_lack(changed.kind, attribute)].append(item.id)
            elif "#" in value:
                parts.append(f'<{tag} rdf:resource="{value}"/>')
            else:
                parts.append(f"<{tag}>{value}</{tag}>")
        self._texts[item] = f'<cim:{kind} rdf:ID="_{key}">{"".join(parts)}</cim:{kind}>'
        return item

    def copy(self) -> "Document":
        twin = Document(self._model)
        twin._numbers, twin._texts = dict(self._numbers), dict(self._texts)
        twin._missing.update({what: list(ids) for what, ids in self._missing.items()})
        return twin

    def load(self, powsybl: ModuleType) -> "Document":
        """Have pypowsybl import the objects. Its errors then name the model's own IDs."""
        for what, ids in self._missing.items():
            self._model.conversion.refuse(what, ids)
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(
                "model_EQ.xml", "\n".join([_HEAD, *self._texts.values(), "</rdf:RDF>"])
            )
        # An empty folder, lest it look for a boundary set in the user's home.
        with tempfile.TemporaryDirectory() as folder:
            settings = {"iidm.import.cgmes.boundary-location": folder}
            try:
                self._network = powsybl.network.load_from_binary_buffer(packed, settings)
            except powsybl.PyPowsyblError as error:
                items = list(self._numbers)
                raise ValueError(_KEY.sub(lambda key: items[int(key[1])].id, str(error))) from error
        return self

    def table(self, name: str) -> pd.DataFrame:
        """One of pypowsybl's tables, with the model's objects for its IDs and as column `item`."""
        items = {f"object{number}": item for item, number in self._numbers.items()}
        with self._model.conversion.in_library():
            table = getattr(self._network, f"get_{name}")(all_attributes=True).reset_index()
        for column in (c for c in table if c.endswith("id")):
            table[column] = pd.Series([items.get(key) for key in table[column]], dtype=object)
        table = table.rename(columns={"id": "item"}).dropna(subset="item")
        order = {item: place for place, item in enumerate(self._texts)}
        return table.sort_values("item", key=lambda c: c.map(order.get)).reset_index(drop=True)

    def _key(self, item: Item) -> str:
        return f"object{self._numbers.setdefault(item, len(self._numbers))}"

    def _value(self, item: Item, attribute: str, default: Any) -> str | None:
        if attribute[0].isupper():
            target = item.link(attribute)
            return f"#_{self._key(target)}" if target.id else None
        if isinstance(default, bool):
            return str(item.flag(attribute, default)).lower()
        if isinstance(default, str) and default != NEEDED:
            enumeration, _, member = default.partition(".")
            given = re.sub(r"\W", "", str(item.values.get(attribute) or ""), flags=re.ASCII)
            return f"{_CIM}{enumeration}.{given or member}"
        fallback = default if isinstance(default, float) else math.nan
        number = self._model.number(item, attribute, fallback)
        return repr(number).removesuffix(".0") if math.isfinite(number) else None


def _lack(kind: str, attribute: str) -> str:
    if attribute in ("p", "activePower"):
        return f"SSH gives no power for the {kind}"
    if "TapChanger" in kind:
        return f"the step, or what it does, is missing for the {kind}"
    return f"{kind}.{attribute} is missing in"
