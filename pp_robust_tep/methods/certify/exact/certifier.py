"""The proof of one plan under free redispatch."""

from functools import cached_property

import numpy as np

from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.affine.certifier import AffineCertifier
from pp_robust_tep.methods.certify.exact.worst_case import by_branching, can_branch, prove_quickly
from pp_robust_tep.methods.recourse.dispatch import Operation
from pp_robust_tep.methods.recourse.search import ScenarioSearch


class ExactCertifier(AffineCertifier):
    """An affine rule is one way to redispatch, and often as good as any. So a few forms of rule
    come first, then the proofs that need no branching, then the other forms, and last branching.
    """

    free_redispatch = True
    _has_short_cuts_left = True

    def _attempt_proof(self, relative_slack: float) -> None:
        is_due = self.evidence.n_attempts > tuning.RULES_BEFORE_A_PROOF
        if self._has_rules_left and not (is_due and self._has_short_cuts_left):
            return self._try_rule()
        hours, search = self._problem.operating_hours, self._whole_search
        scale = self._problem.gap_scale(self.evidence.lower)
        slack = relative_slack * scale / hours if hours else np.inf
        task = search.operation, self._set, search.worst, slack, self._clock
        if self._has_short_cuts_left:
            self._has_short_cuts_left = False
            if (proof := prove_quickly(*task)) is None:
                return None
        elif can_branch(self._set) or self.evidence.upper_cost == np.inf:
            proof = by_branching(*task)
        else:
            return self._note(is_final=True)
        search.climb([proof.dispatch.point])
        self._note_search(search)
        upper_cost = min(self.evidence.upper_cost, proof.hourly_bound)
        return self._note(upper_cost=upper_cost, n_nodes=proof.n_nodes, is_final=True)

    @cached_property
    def _whole_search(self) -> ScenarioSearch:
        """With no rule to check them against, every exposed condition has to be linked."""
        if set(exposed := self._exposed or ()) <= set(self._linked):
            return self._search
        search = ScenarioSearch(Operation(self._stages.linked(exposed), self._clock), self._set)
        search.climb(self.evidence.points[: tuning.POINTS_TRIED_PER_OUTAGE])
        return search
