"""Studies give the same tables on any executor, and survive a lost worker."""

import multiprocessing
import os
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pytest

import pp_robust_tep as tep
from pp_robust_tep.api.studies import tasks
from tests.clusters import local_cluster
from tests.studies.study_grids import noisy


def studies(executor):
    net = tep.networks.garver6y()
    tep.run(net, max_investment=100)
    samples = noisy(net, 1200, 0.3)
    found = [
        tep.price_of_robustness(net, kappa=[2, 5], max_investment=100, executor=executor),
        tep.compare_methods(net, executor=executor),
        tep.evaluate(net, samples, executor=executor),
        tep.compare_plans(net, samples[:20], samples[20:40], executor=executor),
    ]
    return [table.drop(columns="time_s", errors="ignore") for table in found]


@pytest.fixture(scope="module")
def serial():
    found = studies(None)
    assert found[0].status.tolist() == ["optimal", "infeasible"]
    return found


def assert_agrees(executor, serial):
    for table, expected in zip(studies(executor), serial, strict=True):
        pd.testing.assert_frame_equal(table, expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_pool_forked_after_highs_has_run_agrees(serial):
    # A child inherits HiGHS's scheduler but not its threads. The alarm turns a hang into a failure.
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(2, context, initializer=signal.alarm, initargs=(30,)) as pool:
        assert_agrees(pool, serial)


def test_a_thread_pool_agrees(serial):
    with ThreadPoolExecutor(2) as pool:
        assert_agrees(pool, serial)


def test_a_dask_cluster_agrees(serial):
    distributed = pytest.importorskip("distributed")
    cluster = local_cluster()
    with cluster, distributed.Client(cluster) as client:
        assert_agrees(client.get_executor(), serial)
        with pytest.raises(tep.InputError, match="get_executor"):
            tep.compare_methods(tep.networks.garver6y(), executor=client)


class CrashingPool(ProcessPoolExecutor):
    """Its only worker dies on the task whose number is `crash_at`."""

    n_submitted = crash_at = 0

    def submit(self, task):
        self.n_submitted += 1
        crashes = self.n_submitted == self.crash_at
        return super().submit(os._exit, 1) if crashes else super().submit(task)


def test_a_spawned_pool_agrees_and_a_crash_costs_only_unfinished_rows(serial):
    with CrashingPool(1, multiprocessing.get_context("spawn")) as pool:
        assert_agrees(pool, serial)
        pool.crash_at = pool.n_submitted + 3
        table = tep.price_of_robustness(tep.networks.garver6y(), kappa=[2, 3], executor=pool)
    assert table.status.tolist() == ["optimal", "failed"]
    assert table.price[0] == pytest.approx(96)
    assert "BrokenProcessPool" in table.message[1]


class StalledExecutor(Executor):
    """Does two tasks, and never starts the others."""

    def __init__(self):
        self.futures = []

    def submit(self, task):
        self.futures.append(future := Future())
        if len(self.futures) <= 2:
            future.set_result(task())
        return future


def test_ctrl_c_cancels_what_waits(monkeypatch):
    monkeypatch.setattr(tasks, "wait", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    executor = StalledExecutor()
    table = tep.price_of_robustness(tep.networks.garver6y(), kappa=[2, 3], executor=executor)
    assert table.status.tolist() == ["optimal", "interrupted"]
    assert executor.futures[2].cancelled()
