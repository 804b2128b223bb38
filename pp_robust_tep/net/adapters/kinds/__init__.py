"""The kinds of candidate. Each line of `schema.SHAPES` has a file here, whose `KIND` it names."""

from importlib import import_module

from pp_robust_tep.net.adapters.kinds.base import Kind
from pp_robust_tep.net.tables.schema import SHAPES

KINDS: dict[str, Kind] = {name: import_module(f"{__name__}.{name}").KIND for name in SHAPES}
