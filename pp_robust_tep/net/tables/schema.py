"""Names of the tables and their columns, and the version of their format."""

from numbers import Real
from typing import NamedTuple

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, option_error

FORMAT_VERSION = 3
VERSION_KEY = "tep_format_version"

PLANNING_COLUMNS = (
    "construction_cost",
    "max_circuits",
    "min_circuits",
    "exclusive_group",
    "replaces",
    "lifetime_years",
    "earliest_year",
)
RATING_COLUMNS = ("emergency_rating_percent", "short_term_rating_percent")
"""A branch's limits after an outage, in percent of its normal limit."""
LIMIT_COLUMNS = ("min_angle_degree", "max_angle_degree", *RATING_COLUMNS)
"""The optional limits that this package adds to branches and candidates."""
SHIFT_COLUMNS = ("min_shift_degree", "max_shift_degree")
"""The range within which dispatch sets a transformer's `shift_degree`."""


class Shape(NamedTuple):
    """What the tables know of a kind of candidate. The rest is its file in `adapters/kinds`."""

    ends: tuple[str, str]
    settable: tuple[str, ...]
    """The limits that a period or an operating state may set."""
    is_ac: bool = True
    """Only an AC branch can be copied, or replaced."""


_FROM_TO, _LIMITS = ("from_bus", "to_bus"), ("max_loading_percent", *LIMIT_COLUMNS)
SHAPES = {
    "line": Shape(_FROM_TO, ("max_i_ka", "df", *_LIMITS)),
    "trafo": Shape(("hv_bus", "lv_bus"), ("df", *_LIMITS, *SHIFT_COLUMNS)),
    "impedance": Shape(_FROM_TO, _LIMITS),
    "dcline": Shape(_FROM_TO, ("max_p_mw",), is_ac=False),
}
ALL_ENDS = {kind: shape.ends for kind, shape in SHAPES.items()}
"""The bus columns of everything that can be built."""
ENDS = {kind: shape.ends for kind, shape in SHAPES.items() if shape.is_ac}
"""Those of the AC branches."""
CANDIDATE_KIND = {
    **{f"candidate_{kind}": kind for kind in ENDS},
    "ne_line": "line",
    **{f"candidate_{kind}": kind for kind in SHAPES if kind not in ENDS},
}
"""The pandapower table that each table of candidates adds to."""

ORIGIN_COLUMNS = ("candidate_type", "candidate")
"""Where a branch that `apply_plan` built came from."""

BRANCH_TABLES = (*ENDS, "trafo3w", *CANDIDATE_KIND)
DISPATCHED_TYPES = ("ext_grid", "gen", "sgen", "load", "storage")
LINK_TYPES = ("dcline", "candidate_dcline")
REDISPATCHED_TYPES = (*DISPATCHED_TYPES, *LINK_TYPES)
"""The tables that may have a `max_redispatch_mw`."""
UNCERTAIN_TYPES = ("load", "sgen", "gen", "storage")
VALUE_TABLE = "element_value"
TIME_TABLES = ("period", "operating_state", VALUE_TABLE)
INPUT_TABLES = (
    *CANDIDATE_KIND,
    *("uncertainty_set", "uncertain_element", "uncertainty_sample"),
    *TIME_TABLES,
)


def require_readable(net: pandapowerNet) -> None:
    """Refuse what is no net, and tables in a format newer than this package knows."""
    if not isinstance(net, pandapowerNet):
        raise option_error("net", f"must be a pandapower net; got {type(net).__name__}")
    version = net.get(VERSION_KEY, FORMAT_VERSION)
    if not (isinstance(version, Real) and version in range(1, FORMAT_VERSION + 1)):
        message = (
            f"the tables have format {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade pp_robust_tep"
        )
        raise InputError([InputProblem("net", VERSION_KEY, (), message)])
