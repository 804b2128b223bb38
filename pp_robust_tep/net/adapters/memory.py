"""A lack of memory, as an error that says how large the net is."""

from contextlib import AbstractContextManager

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import naming_what_is_too_large
from pp_robust_tep.net.tables.schema import CANDIDATE_KIND


def explaining_memory(net: pandapowerNet) -> AbstractContextManager[None]:
    def size() -> str:
        tables = {"bus": "buses", "uncertain_element": "uncertain elements"}
        counts = [f"{len(net.get(table, ())):,} {noun}" for table, noun in tables.items()]
        counts.append(f"{sum(len(net.get(table, ())) for table in CANDIDATE_KIND):,} candidates")
        counts.append(f"{len(net.get('uncertainty_sample', ())):,} rows of samples")
        return (
            f"a net of {', '.join(counts)}. Fewer of the last three, or fewer outages, need less."
        )

    return naming_what_is_too_large(size)
