"""A file's rows go into a draft of the net first, so that they are added all or none."""

import warnings

from pandapower import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, TepWarning
from pp_robust_tep.net.adapters import validate


def problems_of(draft: pandapowerNet) -> list[InputProblem]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TepWarning)  # run gives them, about the finished net
            validate(draft)
    except InputError as error:
        return error.problems
    return []
