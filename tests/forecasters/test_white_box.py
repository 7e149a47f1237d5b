"""The default forecaster recovers what was put into simulated demand, and ignores what misleads."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from invevolve.errors import InputError
from invevolve.forecasters.events import public_holidays
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.white_box import with_models
from invevolve.stockouts.true_demand import with_true_demand
from tests.cohorts import cohort_of, items_of, promoted


def changed(cohort, **fields):
    return replace(cohort, history=replace(cohort.history, **fields))


def today(cohort, holidays=None, name="forecast"):
    cohort = with_models(replace(with_true_demand(cohort, infer=False)[0], holidays=holidays))
    return getattr(signals_of(cohort), name).known(np.array([cohort.periods]), cohort.horizon)[:, 0]


def test_the_feature_model_finds_weekday_and_promotion_effects_under_a_trend():
    random = np.random.default_rng(1)
    promo = (random.random((20, 52)) < 0.3).repeat(7, axis=1).astype(float)
    week = np.array([0.7, 0.7, 0.7, 0.7, 1.0, 1.6, 1.6])
    means = np.linspace(5, 20, 364) * np.tile(week, 52) * 2.5**promo
    noise = random.normal(size=promo.shape)
    model = with_models(cohort_of(random.poisson(means), {"promo": promo, "noise": noise})).models[
        -1
    ]
    np.testing.assert_allclose(model.weekday.mean(axis=0), week, rtol=0.03)
    np.testing.assert_allclose(np.exp(model.effects["promo"].slope), 2.5, rtol=0.08)
    assert np.abs(model.effects["noise"].slope).max() < 0.03


def test_running_statistics_use_earlier_days_only():
    cohort = promoted(skus=3)
    demand = cohort.history.demand.copy()
    demand[:, 100:] *= 3
    cohorts = [
        with_models(c)
        for c in (cohort, replace(cohort, history=replace(cohort.history, demand=demand)))
    ]
    before, after = ({**signals_of(c).running, **signals_of(c).moments} for c in cohorts)
    for name in before:
        np.testing.assert_array_equal(before[name][:, :101], after[name][:, :101])
        assert (before[name][:, 101] != after[name][:, 101]).all()


def test_a_price_acts_through_its_change_in_percent():
    random = np.random.default_rng(0)
    usual = np.repeat([[1.0], [50.0]], 10, axis=0)
    price = usual * np.where(random.random((20, 203)) < 0.2, 0.8, 1)
    price[:, 200:] = usual * [1, 0.8, 1]
    forecast = today(
        cohort_of(random.poisson(10 * (price / usual)[:, :200] ** -3), {"price": price})
    )
    np.testing.assert_allclose((forecast[:, 1] / forecast[:, 0]).mean(), 0.8**-3, rtol=0.08)


def test_a_sku_borrows_the_effect_of_a_promotion_that_only_its_group_has_had():
    random, lifts = np.random.default_rng(1), np.repeat([[1.0], [3.0]], 15, axis=0)
    promo = (random.random((30, 203)) < 0.2).astype(float)
    promo[[0, -1]], promo[:, 200:] = 0, [0, 1, 0]
    cohort = cohort_of(random.poisson(10 * lifts ** promo[:, :200]), {"promo": promo})
    groups = {sku: {"category": str(lift)} for sku, lift in zip(cohort.skus, lifts, strict=True)}
    pooled, grouped = (today(changed(cohort, items=items_of(a)))[[0, -1], 1] for a in ({}, groups))
    np.testing.assert_allclose(grouped, [10, 30], rtol=0.2)
    assert pooled[1] < 1.3 * pooled[0]
    remarks = {sku: {"remark": texts["category"]} for sku, texts in groups.items()}
    assert (today(changed(cohort, items=items_of(remarks)))[[0, -1], 1] == pooled).all()


@pytest.mark.parametrize(("period", "year"), [("day", 365.25), ("week", 52.18), ("month", 12)])
def test_a_yearly_season_is_seen_coming(period, year):
    days = int(2.45 * year)
    means = 20 * np.where(np.arange(days + 3) / year % 1 > (days + 0.5) / year % 1, 2, 1)
    cohort = changed(
        cohort_of(np.random.default_rng(2).poisson(means[:days], (30, days))), period=period
    )
    lead = replace(cohort.terms[0], lead_time=14 if period == "day" else 2)
    assert today(replace(cohort, terms=(lead,) * 30))[:, -1].mean() == pytest.approx(40, rel=0.15)


def test_swings_that_do_not_repeat_give_no_season():
    random = np.random.default_rng(3)
    shocks = np.exp(random.normal(0, 0.3, 260))
    cohort = changed(cohort_of(random.poisson(20 * shocks, (30, 260))), period="week")
    season = with_models(cohort).models[-1].season
    assert season is None or season.std() < 0.3 * shocks.std()


def test_holidays_and_the_day_before_are_learnt_and_a_closure_drags_no_level():
    days = (date(2025, 10, 2) - date(2024, 1, 1)).days
    means = np.full(days, 20.0)
    for when, _ in public_holidays("DE", range(2024, 2026)):
        if 0 < (day := (when - date(2024, 1, 1)).days) < days:
            means[day - 1 : day + 1] = 30 * bool(means[day - 1]), 0
    forecast = today(cohort_of(np.random.default_rng(4).poisson(means, (20, days))), "DE")
    np.testing.assert_allclose(forecast.mean(axis=0), [30, 0, 20], atol=2.5)
    with pytest.raises(InputError, match="such as US or DE-BY"):
        public_holidays("Atlantis", range(0))


@pytest.mark.parametrize("trouble", ["spike", "stock-out", "closure"])
def test_the_level_is_not_dragged(trouble):
    demand = np.random.default_rng(5).poisson(10, (5, 120)).astype(float)
    clean, empty = today(cohort_of(demand))[0], np.zeros(demand.shape)
    if trouble == "spike":
        demand[0, -2] = 1000
    else:
        demand[: 1 if trouble == "stock-out" else None, -8:] = 0
        empty[0, -8:] = trouble == "stock-out"
    cohort = replace(cohort_of(demand, {"stock_out": empty}), known_ahead=())
    np.testing.assert_allclose(today(cohort)[0], clean, rtol=0.15)


def test_a_lasting_rise_is_no_spike():
    demand = np.random.default_rng(6).poisson(np.repeat([5, 50], [100, 28]), (5, 128))
    assert today(cohort_of(demand)).mean() > 35


def test_a_slow_seller_has_the_spread_of_a_count():
    demand = np.random.default_rng(7).poisson(0.1, (200, 200))
    assert np.median(today(cohort_of(demand), name="spread")) == pytest.approx(0.1**0.5, rel=0.2)


@pytest.mark.parametrize("days", [1, 3, 8, 20])
def test_a_short_history_gives_about_its_mean(days):
    forecast = today(cohort_of(np.random.default_rng(8).poisson(10, (50, days))))
    assert forecast.mean() == pytest.approx(10, rel=0.15)
    assert forecast.max() < 25
