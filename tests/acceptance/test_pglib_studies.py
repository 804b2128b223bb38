"""Studies on real test networks end inside bounds that were proven by other means."""

import numpy as np
import pytest

import pp_robust_tep as tep
from benchmarks.nets import study_net
from benchmarks.studies import STUDIES, read_study
from tests.acceptance.checks import METHODS, assert_valid_bounds
from tests.acceptance.replay import assert_secure


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["case24_ieee_rts", "case39_epri", "case73_ieee_rts"])
def test_study(name, method):
    study, known = read_study(name), STUDIES[name]
    net = study_net(study)
    summary = tep.run(net, method=method, operating_hours=study.operating_hours, progress=False)
    assert summary.status == "optimal"
    assert summary.gap <= 1e-4
    assert_valid_bounds(summary, known["lower_bound"], known["affine_upper_bound"])

    rng, share = np.random.default_rng(0), study.deviation_percent / 100
    largest = net.load.p_mw.nlargest(study.kappa).index
    some = rng.choice(net.load.index, study.kappa, replace=False)
    for moved, sign in ((largest, 1), (largest, -1), (some, rng.choice([-1, 1], study.kappa))):
        demand = net.load.p_mw.copy()
        demand[moved] *= 1 + sign * share
        replayed = assert_secure(tep.apply_plan(net, load=demand))
        cost = study.operating_hours * study.gen_cost @ replayed.res_gen.p_mw
        assert summary.investment_cost + cost <= summary.affine_objective * (1 + 1e-7)
