"""Quantiles cover what they claim, and a forecaster counts by how well it has done."""

import numpy as np
import pytest

from invevolve.forecasters.choices import describe, fit_forecasters
from invevolve.forecasters.signals import signals_of
from tests.cohorts import cohort_of, with_given_forecast

SHAPE = 60, 400
DEMANDS = {
    "slow": lambda random: random.poisson(0.15, SHAPE),
    "fast": lambda random: random.poisson(200, SHAPE),
    "lumpy": lambda random: (random.random(SHAPE) < 0.2) * random.geometric(0.15, SHAPE),
    "drifting": lambda random: random.poisson(40 * np.exp(random.normal(0, 0.04, SHAPE).cumsum(1))),
}


@pytest.mark.parametrize("name", DEMANDS)
def test_quantiles_are_whole_and_cover_later_demand_within_two_points(name):
    demand = DEMANDS[name](np.random.default_rng(0))
    cohort = fit_forecasters(cohort_of(demand)).cohorts["plain"]
    covered = (demand[:, :-2] + demand[:, 1:-1] + demand[:, 2:])[:, 150:]
    for level in (50, 90, 98):
        units = signals_of(cohort).quantile(f"quantile_{level}")[:, 150:-3]
        assert (units % 1 == 0).all()
        assert 100 * (covered < units).mean() - 2 <= level <= 100 * (covered <= units).mean() + 2


def test_quantiles_cover_the_days_until_the_next_order_day():
    cohort = fit_forecasters(cohort_of(np.full((3, 140), 50), order_days=(0, 1))).cohorts["plain"]
    monday, tuesday = signals_of(cohort).quantile("quantile_50")[0, 133:135]
    assert (monday, tuesday) == pytest.approx((3 * 50, 8 * 50), rel=0.01)


def test_a_forecast_loses_its_share_once_it_goes_wrong():
    random = np.random.default_rng(1)
    means = 20 * random.lognormal(0, 0.4, (20, 500))
    theirs = np.where(np.arange(500) < 200, means, random.permuted(means, axis=1))
    cohort = with_given_forecast(cohort_of(random.poisson(means)), theirs)
    models = fit_forecasters(cohort).cohorts["blend"].models
    shares = {model.day: model.shared.members["given"] for model in models}
    assert shares[0] == 0.5 and shares[196] > 0.9 > 0.6 > shares[500]
    assert f"your own forecast ({shares[500]:.0%})" in describe(models[-1].shared)
