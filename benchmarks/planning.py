"""A call of `run`, as a result of the benchmark."""

from typing import Any

import pandapower as pp

import pp_robust_tep as tep
from benchmarks.jobs import INFEASIBLE, NO_PLAN, Result


def planned(net: pp.pandapowerNet, **options: Any) -> Result:
    try:
        summary = tep.run(net, progress=False, **options)
    except tep.TimeLimitError:
        return Result(NO_PLAN)
    except tep.InfeasibleError as error:
        return Result(INFEASIBLE, message=str(error))
    progress = net.res_tep_progress
    return Result(
        summary.status,
        lower_bound=summary.lower_bound,
        objective=summary.objective,
        gap=summary.gap,
        first_plan_s=progress.time_s[progress.upper_bound.notna()].min(),
        plan=",".join(map(str, net.res_candidate_line.circuits)),
        investment=summary.investment_cost,
        grid_gap=summary.grid_gap,
        progress=progress[["time_s", "lower_bound", "upper_bound"]].to_numpy().tolist(),
        figures={
            "copper_plate": summary.copper_plate_cost,
            "set_aside": summary.n_set_aside,
            "pruned": int(summary.pruned),
            "fallback": int(summary.fallback),
        },
    )
