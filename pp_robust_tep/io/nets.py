"""A net from any supported file, without running code that the file names."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from pp_robust_tep.errors import TepError, option_error, warn
from pp_robust_tep.io.exchange.cgmes import from_cgmes
from pp_robust_tep.io.exchange.conversion import Conversion
from pp_robust_tep.io.exchange.psse import from_psse
from pp_robust_tep.io.exchange.ucte import from_ucte
from pp_robust_tep.io.files import FilePath, file_error, quoted, read_bytes
from pp_robust_tep.io.gaps import describe_gaps
from pp_robust_tep.io.matpower import from_matpower
from pp_robust_tep.io.matpower.outage_limits import OutageLimits
from pp_robust_tep.io.net_workbook import read_tables
from pp_robust_tep.io.schemas.generators import complete_generators, read_generators
from pp_robust_tep.io.sheets.fields import Columns, OnRead
from pp_robust_tep.io.sheets.workbook import is_workbook
from pp_robust_tep.io.text import looks_western, read_text

MAX_NET_BYTES = 1_000_000_000
_EXCHANGE_FORMATS = {
    ".raw": "PSS/E",
    ".uct": "UCTE",
    ".ucte": "UCTE",
    ".zip": "CGMES",
    ".xml": "CGMES",
}
FORMATS_WITHOUT_LENGTHS = {
    **dict.fromkeys((".m", ".mat"), "a MATPOWER case has none"),
    **dict.fromkeys((".uct", ".ucte"), "a UCTE file has none"),
    ".raw": "those of a PSS/E file have no unit, and are not read",
}
"""By extension, why each line is 1 km long."""
_ONLY_IN = {
    **{
        rating: (
            (".m", ".mat", ".raw"),
            "is for PSS/E files and MATPOWER cases only; in another net, give the branch tables a "
            f"column {rating}_percent",
        )
        for rating in ("emergency_rating", "short_term_rating")
    },
    "redispatch": (
        (".m", ".mat"),
        "is for MATPOWER cases only, as no other format has ramps; in another net, give the "
        "generator tables a column max_redispatch_mw",
    ),
}

# pandapower imports whatever module a file names, and importing runs code.
_DATA_TYPES = re.compile(
    r"pandapower\.auxiliary:pandapowerNet"
    r"|pandas(\.core\.(frame|series|indexes\.\w+))?:(DataFrame|Series|\w*Index)"
    r"|numpy:(array|bool_?|u?int\d+|float\d+|complex\d+|str_)"
    r"|builtins:(tuple|set|frozenset|complex)"
    r"|networkx:MultiGraph|geopandas\.geodataframe:GeoDataFrame|shapely:[A-Z]\w+"
    r"|pandapower\.(control|timeseries|protection)(\.[A-Za-z]\w*)+:[A-Z]\w+"
)
_TABLE_KEYS = {
    *("_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"),
    *("index_name", "index_names", "column_name", "column_names"),
}


def read_net(
    path: FilePath,
    *,
    emergency_rating: str | None = None,
    short_term_rating: str | None = None,
    redispatch: str | None = None,
    generators: FilePath | None = None,
    columns: Columns = None,
    on_read: OnRead = None,
) -> pp.pandapowerNet:
    """Read a net of pandapower, MATPOWER, PSS/E, CGMES or UCTE, by the file's extension.

    For the last three, one `TepWarning` names what the conversion leaves out, and one says which
    costs, limits and ratings are missing.

    Args:
        path: A .json or .xlsx file of pandapower; a .m or .mat case; a .raw file of PSS/E 32 to 35;
            a .uct or .ucte file; or a folder or .zip with the profiles of a CGMES model.
        emergency_rating: As for `from_matpower`, and for MATPOWER and PSS/E only.
        short_term_rating: Likewise.
        redispatch: As for `from_matpower`, and for MATPOWER only.
        generators: A spreadsheet of costs and limits, as for `read_generators`. Call that
            function instead where the spreadsheet needs another option than these two.
        columns: What the columns of `generators` are.
        on_read: Is called with the `Reading` of `generators`.

    Raises:
        InputError: If the file is not readable, or the extra that reads its format is missing.
    """
    limits = OutageLimits(emergency_rating, short_term_rating, redispatch)
    if columns and generators is None:
        raise option_error("columns", "is about the spreadsheet generators, which is not given")
    return read_completed_net(path, limits, generators, columns=columns, on_read=on_read)


def read_completed_net(
    path: FilePath, limits: OutageLimits, generators: FilePath | None, **options: Any
) -> pp.pandapowerNet:
    """`read_net`, with the `options` of `read_generators`."""
    extension = ".zip" if Path(path).is_dir() else Path(path).suffix.lower()
    for argument, (extensions, message) in _ONLY_IN.items():
        if getattr(limits, argument) is not None and extension not in extensions:
            raise option_error(argument, message)
    if extension in _EXCHANGE_FORMATS:
        return _from_exchange_format(
            path, _EXCHANGE_FORMATS[extension], limits, generators, options
        )
    if extension in (".m", ".mat"):
        net = from_matpower(path, **vars(limits))
    else:
        net = _from_pandapower(path, extension)
    if generators is not None:
        read_generators(net, generators, **options)
    return net


def _from_exchange_format(
    path: FilePath,
    name: str,
    limits: OutageLimits,
    generators: FilePath | None,
    options: dict[str, Any],
) -> pp.pandapowerNet:
    conversion = Conversion(path, name)
    if name == "PSS/E":
        net = from_psse(conversion, limits)
    else:
        net = from_ucte(conversion) if name == "UCTE" else from_cgmes(conversion)
    conversion.warn_of_dropped()
    if generators is not None:
        complete_generators(net, generators, **options)
    if gaps := describe_gaps(net, conversion.unmeasured):
        warn(f"{os.fspath(path)}: {gaps}")
    return net


def _from_pandapower(path: FilePath, extension: str) -> pp.pandapowerNet:
    if extension in (".p", ".pkl", ".pickle"):
        raise file_error(path, "a pickle can run code, and is not read; save the net with to_json")
    if extension not in (".json", ".xlsx"):
        raise file_error(
            path,
            "a net is a .json or .xlsx file of pandapower, a .m or .mat case, a .raw file of "
            "PSS/E, a .uct file, or a folder or .zip of CGMES",
        )
    data = read_bytes(path, MAX_NET_BYTES)
    with _loading(path):
        net = _from_excel(path, data) if is_workbook(path, data) else _from_json(path, data)
    if not isinstance(net.get("bus"), pd.DataFrame) or net.bus.empty:
        raise file_error(path, "holds no buses")
    return net


@contextmanager
def _loading(path: FilePath) -> Iterator[None]:
    try:
        yield
    except TepError:
        raise
    except Exception as error:  # pandapower passes on whatever a damaged file raises
        raise file_error(path, f"is not a readable pandapower net: {error}") from error


def _from_json(path: FilePath, data: bytes) -> pp.pandapowerNet:
    text, encoding = read_text(path, data)
    if encoding.guessed and not looks_western(text.replace('"', " ")):
        raise file_error(path, "is in an unknown code page; save the file as UTF-8")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise file_error(path, f"is not valid JSON: {error}") from None
    if not isinstance(content, dict) or not (
        "bus" in content or content.get("_class") == "pandapowerNet"
    ):
        raise file_error(path, "is JSON, but not a net saved by pandapower's to_json")
    _require_plain_data(path, content)
    return pp.from_json_string(text, convert=True)


def _from_excel(path: FilePath, data: bytes) -> pp.pandapowerNet:
    tables = read_tables(path, data)
    for table in tables.values():
        _require_plain_data(path, table.select_dtypes(exclude="number").to_numpy().tolist())
    net = from_dict_of_dfs(tables)
    convert_format(net)
    return net


def _require_plain_data(path: FilePath, value: Any) -> None:
    """Refuse any serialised object but data and pandapower's controllers, at any depth."""
    if isinstance(value, dict):
        if "_module" in value and "_class" in value:
            _require_known_type(path, value)
        _require_plain_data(path, list(value.values()))
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict | list | str):
                _require_plain_data(path, item)
    elif isinstance(value, str) and value.lstrip().startswith(("{", "[", '"')):
        try:
            nested = json.loads(value)
        except json.JSONDecodeError:
            # A decoder builds the objects it passes before it stumbles.
            if "_module" in value or "\\u00" in value:
                raise file_error(path, f"holds damaged JSON: {quoted(value)}") from None
        else:
            _require_plain_data(path, nested)


def _require_known_type(path: FilePath, value: dict[str, Any]) -> None:
    module, name = value["_module"], value["_class"]
    if not _DATA_TYPES.fullmatch(f"{module}:{name}"):
        raise file_error(
            path,
            f"holds the Python object {quoted(f'{module}.{name}')}, and loading it could run "
            "code; remove it from the net, and save the net again",
        )
    if name in ("DataFrame", "Series"):
        if unknown := set(value) - _TABLE_KEYS:
            raise file_error(path, f"holds a table with unknown settings: {sorted(unknown)}")
        json.loads(value["_object"])  # pandas would take other text for the name of a file
