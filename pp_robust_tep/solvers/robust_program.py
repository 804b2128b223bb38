"""The robust linear program that both interior-point methods solve."""

from dataclasses import dataclass

from pp_robust_tep.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RobustProgram:
    """Minimise `cost @ x` over x between its bounds and free Z, subject to

        equal @ x = equal_value,
        sides @ x + σ(side_sign · row `side_row` of response @ Z + exposure) ≤ side_limit.

    σ adds up the support functions of the `budgets`, each over a run of columns.
    A `side_row` of -1 has no σ. Programs that share a row or a side give it the same key.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    equal: Floats
    equal_value: Floats
    sides: Floats
    side_limit: Floats
    side_row: Ints
    side_sign: Floats
    response: Floats
    exposure: Floats
    budgets: tuple[tuple[slice, float], ...]
    row_keys: Ints
    side_keys: Ints
