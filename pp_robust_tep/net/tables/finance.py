"""Turning a capital cost into a yearly one."""

from typing import Any

import numpy as np

from pp_robust_tep.net.tables.rows import FINITE, POSITIVE, Findings, Range

RATE = Range("a fraction from 0 to 1, such as 0.05 for 5%", low=0, high=1)


def annuity(cost: Any, rate: Any, years: Any) -> Any:
    """The equal payment, at the end of each year, that repays a capital cost with interest.

    Use it as `construction_cost` together with `operating_hours=8760`, so that both terms of the
    objective are per year.

    Args:
        cost: Capital cost. Each argument may be a number, an array or a Series.
        rate: Yearly discount rate as a fraction: 0.05 for 5%.
        years: Economic life.

    Returns:
        `cost * rate / (1 - (1 + rate) ** -years)`, or `cost / years` at a rate of 0.

    Raises:
        InputError: If an argument is out of range.
    """
    findings = Findings()
    arguments = (("cost", cost, FINITE), ("rate", rate, RATE), ("years", years, POSITIVE))
    for name, value, valid in arguments:
        values = np.asarray(value)
        if values.dtype.kind not in "iuf" or not valid.holds(values).all():
            findings.refuse_argument(name, f"must be {valid.text}; got {value!r}")
    findings.raise_problems()
    # The formula tends to cost / years, and at this rate equals it to the last digit.
    rate = np.maximum(rate, 2.0**-200)
    payment = np.multiply(cost, rate) / -np.expm1(-np.multiply(years, np.log1p(rate)))
    return float(payment) if np.ndim(payment) == 0 else payment
