"""Settings shared by all tests."""

import gc
import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from pp_robust_tep import SolverError
from pp_robust_tep.net.results import safeguard

os.environ.setdefault("MPLBACKEND", "Agg")

# The same examples on every run, and no verdict that depends on the machine's speed.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_collection_finish():
    """Or each full collection of garbage walks through all that pandapower and Pyomo import."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def hear_ctrl_c():
    """A shell starts background jobs with SIGINT ignored, and some tests send it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def raise_bugs(request, monkeypatch):
    """Users keep their plan whatever goes wrong after it. A test should see the bug instead."""
    if "surviving_bugs" not in request.keywords:
        monkeypatch.setattr(safeguard, "_SURVIVED", (SolverError, MemoryError))
