"""Small nets whose answers can be worked out by hand, and samples for them."""

import numpy as np
import pandas as pd

from tests.oracle import Branch, Case, Generator, Load, to_net


def two_buses(rating_mw=100.0, local_mw=50.0, **more):
    """100 MW of load, fed at 10 per MWh over one line, or at 30 from its own bus."""
    generators = (Generator(0, 200, 10), Generator(1, local_mw, 30))
    return to_net(Case(2, (Load(1, 100),), generators, (Branch(0, 1, 0.1, rating_mw),), **more))


def demand(*values_mw):
    return pd.DataFrame({0: values_mw}, dtype=float)


def noisy(net, count, spread, seed=0):
    factors = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, (count, len(net.load)))
    return pd.DataFrame(factors * net.load.p_mw.to_numpy(), columns=net.load.index)


def tables(net):
    return {name: table.copy() for name, table in net.items() if isinstance(table, pd.DataFrame)}


def assert_unchanged(net, before):
    assert tables(net).keys() == before.keys()
    for name, table in before.items():
        pd.testing.assert_frame_equal(net[name], table)
