"""The proof of one plan under free redispatch, for a set within the convex hull of its samples.

A mixture of the samples' dispatches serves the same mixture of the samples, and costs no more than
the dearest. So where all samples are dispatched anyway, the intact grid needs no other proof.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pp_robust_tep.arrays import Floats
from pp_robust_tep.methods import tuning
from pp_robust_tep.methods.certify.exact.certifier import ExactCertifier
from pp_robust_tep.methods.evidence import Certifier


class SpannedCertifier(ExactCertifier):
    """For a problem with no hours to pay for. `of_samples` gives a plan's proof on the samples."""

    def __init__(self, of_samples: Callable[[Floats], Certifier], *arguments: Any) -> None:
        super().__init__(*arguments)
        assert not self._problem.operating_hours
        self._of_samples, self._n_forms_left = of_samples, np.inf

    def _attempt_proof(self, relative_slack: float) -> None:
        if self._exposed:
            return super()._attempt_proof(relative_slack)
        samples = self._of_samples(self.evidence.plan)
        while not samples.evidence.is_final:
            samples.tighten(relative_slack)
        if (cost := samples.evidence.dearest_sample_cost) == np.inf:
            return super()._attempt_proof(relative_slack)
        self._n_forms_left = tuning.RULES_BEFORE_A_PROOF
        return self._note(upper_cost=max(cost, self.evidence.lower_cost), is_final=True)

    def _try_rule(self, dearest: float | None = None) -> None:
        """After that proof a rule is only for the report, and to rule one out can take hours."""
        super()._try_rule(dearest)
        self._n_forms_left -= 1
        self._has_rules_left &= self._n_forms_left > 0
