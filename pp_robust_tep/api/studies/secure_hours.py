"""What each of many hours costs when every outage of a run has to be survived from its dispatch."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_robust_tep.api.studies.hours import Hours, Response
from pp_robust_tep.arrays import Floats
from pp_robust_tep.model.flows.dc import DcFlow
from pp_robust_tep.model.grid.model import NONE
from pp_robust_tep.model.grid.plans import PlanSpace
from pp_robust_tep.model.problem import Problem
from pp_robust_tep.model.uncertainty.budget import BudgetSet
from pp_robust_tep.model.uncertainty.product import ProductSet
from pp_robust_tep.model.uncertainty.space import Uncertainty
from pp_robust_tep.recourse.secure import SecureOperation
from pp_robust_tep.recourse.stages import Stages
from pp_robust_tep.solvers.clock import Clock

_COST_TOLERANCE = 2.5e-5


def secure_costs(hours: Hours) -> Floats:
    """NaN where no dispatch does. ξ is the change of the fixed and the available powers, in MW."""
    grid, n_fixed = hours.grid, len(hours.grid.fixed)
    values_mw = np.hstack([hours.fixed_mw, hours.high_mw])
    base_mw = np.append(grid.fixed.p_mw, grid.units.max_mw)
    varying = np.flatnonzero((values_mw != base_mw).any(axis=0))
    source, count = np.full(len(base_mw), NONE), len(varying)
    source[varying], values_mw = np.arange(count), values_mw[:, varying]
    reference_mw = np.where(varying < n_fixed, base_mw[varying], values_mw[0])
    own = replace(
        grid,
        units=replace(
            grid.units,
            min_mw=hours.low_mw.min(axis=0),
            max_mw=hours.high_mw.max(axis=0),
            available=source[n_fixed:],
        ),
        fixed=replace(grid.fixed, uncertain=source[:n_fixed]),
        uncertain=replace(grid.uncertain, reference_mw=reference_mw),
        uncertain_costs=(),
    )
    box = ProductSet([BudgetSet.whole(count, count)] if count else [])
    basis_mw = sparse.eye_array(count, format="csr")
    uncertainty = Uncertainty(
        box, reference_mw, basis_mw, values_mw.min(axis=0), values_mw.max(axis=0)
    )
    plans = PlanSpace(own)
    problem = Problem(own, uncertainty, plans, DcFlow(own, uncertainty, _COST_TOLERANCE), 1.0, 0.0)
    stages = Stages(problem, replace(plans.topology(plans.lower), circuits=hours.circuits))
    operation = SecureOperation(stages, stages.conditions, Clock())
    found = [operation.at(point) for point in values_mw - reference_mw]
    unit_mw = np.array([dispatch.y[: len(grid.units)] for dispatch in found])
    nothing = np.zeros((len(hours), grid.n_nodes))
    costs = hours.figures(Response(unit_mw, nothing, nothing))["cost"]
    return np.where([dispatch.served for dispatch in found], costs, np.nan)
