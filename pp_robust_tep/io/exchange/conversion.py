"""What all conversions share: their libraries, their failures, and the record of what they drop."""

import importlib
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np
from pandapower import pandapowerNet

from pp_robust_tep.errors import TepError, warn
from pp_robust_tep.io.files import FilePath, file_error
from pp_robust_tep.io.gaps import listed

BASE_MVA = 100.0
"""The base of per-unit values where a file has none. No flow or limit depends on it."""
_PLACEHOLDER_MW = 9999
"""PSS/E's default for a generator's limit, which the other formats have inherited."""


class Conversion:
    """One file on its way into a net."""

    def __init__(self, path: FilePath, format_name: str) -> None:
        self.path, self._format_name = path, format_name
        self._dropped: list[str] = []
        self.unmeasured: Iterable[int] = ()
        """The lines without a length, in a format that has lengths."""

    def library(self, module: str, extra: str) -> ModuleType:
        try:
            return importlib.import_module(module)
        except ImportError as error:
            remedy = f"install it with: pip install 'pp_robust_tep[{extra}]'"
            message = f"reading {self._format_name} needs the package {module}; {remedy}"
            raise file_error(self.path, message) from error

    @contextmanager
    def in_library(self) -> Iterator[None]:
        """The libraries pass on whatever a damaged file raises, and pandas' notices to them."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (TepError, MemoryError):
            raise
        except Exception as error:
            message = f"is not readable as {self._format_name}: {error}"
            raise file_error(self.path, message) from error

    def refuse(self, what: str, names: Iterable[object]) -> None:
        """Raise if there are any names."""
        if text := listed(names):
            raise file_error(self.path, f"{what}: {text}")

    def drop(self, what: str, names: Iterable[object] | None = None) -> None:
        """Note what the net will not hold. An empty `names` means that nothing is concerned."""
        if names is None:
            self._dropped.append(what)
        elif text := listed(names):
            self._dropped.append(f"{what}: {text}")

    def warn_of_dropped(self) -> None:
        if self._dropped:
            lines = "".join(f"\n  - {what}" for what in self._dropped)
            warn(f"{os.fspath(self.path)}: the conversion leaves out:{lines}")


def settle_dispatch(net: pandapowerNet) -> None:
    """Clear limits that are placeholders, and dispatch the slacks and whatever has a limit.

    A generator dispatched without a limit would relieve any overload next to it.
    """
    for et in ("gen", "sgen", "ext_grid"):
        table = net[et]
        limits = table.reindex(columns=["min_p_mw", "max_p_mw", "p_mw"]).astype(float)
        is_unfilled = (limits.min_p_mw == 0) & (limits.max_p_mw == 0) & (limits.p_mw.abs() > 0)
        for column in ("min_p_mw", "max_p_mw"):
            is_placeholder = np.floor(limits[column].abs()) == _PLACEHOLDER_MW
            table[column] = limits[column].mask(is_placeholder | is_unfilled)
        if et != "ext_grid":
            table["controllable"] = table.max_p_mw.notna() | (table.slack if et == "gen" else False)
