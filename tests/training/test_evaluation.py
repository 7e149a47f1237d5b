import numpy as np
import pytest

from invevolve_training.config import load_config
from invevolve_training.evaluation import gain, good_share, rate
from tests.training.policies import FORECASTING, NEVER_ORDERS


def samples(table):
    return [
        {"sku": sku, "workspace": (sku, at), "won": bool(won)}
        for sku, row in enumerate(table)
        for at, won in enumerate(row)
    ]


def test_intervals_cover_when_a_skus_workspaces_move_together():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        estimate = rate(samples(rng.random((15, 10)) < rng.beta(1, 1, (15, 1))), "won")
        covered.append(estimate.low <= 0.5 <= estimate.high)
    assert 0.91 <= np.mean(covered) < 1


def test_no_success_at_all_still_leaves_doubt():
    estimate = rate(samples(np.zeros((15, 10))), "won")
    assert (estimate.value, estimate.low) == (0, 0)
    assert estimate.high == pytest.approx(1.96**2 / (150 + 1.96**2), rel=1e-3)


def test_a_gain_is_paired_by_sku():
    before = np.tri(8, 10)
    rise = gain(samples(np.tri(8, 10, 1)), samples(before), "won")
    assert (rise.low, rise.value, rise.high) == pytest.approx((0.1, 0.1, 0.1))


def test_a_policy_is_good_from_the_threshold_up(problems, judge):
    panel = problems.of("train", 10)
    wins = sum(judge(problem, FORECASTING, "unseen").success for problem in panel)
    draws = [FORECASTING, FORECASTING, NEVER_ORDERS, "not a policy"]
    for threshold, share in ((wins / 10, 0.5), (wins / 10 + 0.01, 0)):
        config = load_config("cpu", [f"evaluation.good_threshold={threshold}"])
        assert good_share(judge, draws, panel, config) == share
