"""`evaluate` and `suggest_candidates` where redispatch is limited, on paper."""

from math import nan

import pandas as pd
import pytest

import pp_robust_tep as tep
from tests.acceptance.checks import solved
from tests.acceptance.test_conflicts import GRID, RULES
from tests.acceptance.test_three_steps import town
from tests.oracle import to_net


def test_the_secure_cost_of_an_hour_imports_what_can_be_taken_back():
    """One line and a rise of 20 MW allow 80 MW of imports. No dispatch serves 270 MW securely."""
    net, _ = solved(town(), contingencies=tep.Contingencies(redispatch_percent=10))
    table = tep.evaluate(net, pd.DataFrame({0: [50, 100, 120, 270]}))
    assert list(table.secure_cost) == pytest.approx([500, 1800, 2800, nan], nan_ok=True)
    assert list(table.redispatch_cost) == pytest.approx([500, 1000, 1200, 1200 + 150 * 50])


def test_suggestions_relieve_what_fails_only_because_redispatch_is_limited():
    """The two plants may give 100 MW of the town's 108. The line from the south is idle."""
    net = to_net(GRID)
    assert not tep.suggest_candidates(net, contingencies="n-1").n_failures.any()
    table = tep.suggest_candidates(net, contingencies=RULES).set_index("element")
    assert table.congested.to_dict() == {0: True, 1: True, 2: False}
    assert table.shortfall_mw.to_dict() == pytest.approx({0: 8, 1: 8, 2: 0})
    tep.create_parallel_candidates(net, table.index[table.congested], 1e4)
    assert tep.run(net, contingencies=RULES).investment_cost == 1e4
