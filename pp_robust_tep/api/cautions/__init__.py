"""Warnings of what a study's terms mean for its result, where a user would not guess it.

Each check names one surprise, and stays silent unless it bears on this net and this plan.
"""

from collections.abc import Callable, Iterable, Mapping

from pandapower import pandapowerNet

from pp_robust_tep.api.cautions import elements, guarantee, money
from pp_robust_tep.api.cautions.study import Found, Study
from pp_robust_tep.errors import warn
from pp_robust_tep.model.grid.model import Grid
from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.tables.migration import in_current_format
from pp_robust_tep.options import Settings

_OF_THE_NET = (
    elements.endless_storage,
    elements.unused_scaling,
    elements.link_without_direction,
    guarantee.links_are_spared,
)
_OF_THE_RESULT = (
    elements.new_circuit_keeps_its_rating,
    money.year_against_hours,
    money.more_than_a_year,
    money.nothing_to_discount,
    money.capital_is_repriced,
    money.cap_is_not_on_capital,
    money.free_imports,
    guarantee.ac_check_skips_outages,
    guarantee.mean_ignores_outages,
    guarantee.samples_not_secured,
    guarantee.shedding_without_hours,
    guarantee.shedding_not_paid_for,
    guarantee.shedding_paid_all_year,
)


def warn_of_net(net: pandapowerNet, settings: Settings, grids: Mapping[Snapshot, Grid]) -> None:
    """These need no plan, and may explain why there is none."""
    _warn(_OF_THE_NET, Study(in_current_format(net), settings, grids))


def warn_of_result(net: pandapowerNet, settings: Settings, grids: Mapping[Snapshot, Grid]) -> None:
    """`net` has the results of the run with these `settings`."""
    _warn(_OF_THE_RESULT, Study(in_current_format(net), settings, grids))


def _warn(checks: Iterable[Callable[[Study], Found]], study: Study) -> None:
    for check in checks:
        for caution in check(study):
            warn(str(caution))
