"""What every forecaster must do, in every period: see nothing after the morning of an order."""

from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.cohort.history import GivenForecast
from invevolve.epoch.settings import Seams
from invevolve.forecasters import trees
from invevolve.forecasters.choices import fit_forecasters
from invevolve.forecasters.given import gap_warnings, resume
from invevolve.forecasters.signals import signals_of
from invevolve.options import SearchOptions
from invevolve.orders.backtest import run_backtest
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.state import Stock
from invevolve.stockouts.true_demand import with_true_demand
from tests.cohorts import cohort_of, policy_source, seasonal, with_given_forecast

READS_ALL = policy_source("""
    wanted = sum(kwargs["forecast"]) + sum(kwargs["spread"]) + kwargs["level_fast"] + kwargs["rain"]
    wanted += kwargs["quantile_90"] + kwargs["service_quantile"] + kwargs["level_adaptive"]
    return 10 * (wanted + sum(kwargs["past_rain"][-3:]) + kwargs["demand_sd"]) - on_hand_inventory
""")


@pytest.fixture(autouse=True)
def small_trees(monkeypatch):
    monkeypatch.setattr(trees, "_LEAST_ROWS", 200)
    monkeypatch.setattr(trees, "_ROUNDS", 8)
    monkeypatch.setitem(trees._PARAMETERS, "min_data_in_leaf", 20)


def worlds(period, before_end):
    """Two cohorts that agree before a period, and on their plans."""
    first = seasonal(period, years=1.3)
    day, random, history = first.periods - before_end, np.random.default_rng(1), first.history
    tables = {"rain": random.random(history.demand.shape) * 9, **history.features}
    first = replace(first, history=replace(history, features=tables))
    later = np.arange(first.periods) >= day
    other = {
        **tables,
        "rain": tables["rain"] + 50 * later,
        "stock_out": abs(tables["stock_out"][:, : first.periods] - later),
    }
    second = replace(history, demand=history.demand * (1 + 4 * later), features=other)

    def forecast(cohort):
        """Each period's forecast is its demand, made on its own first day; an early one is 9."""
        early = with_given_forecast(cohort, np.full(history.demand.shape, 9)).history.given_forecast
        late = with_given_forecast(cohort).history.given_forecast
        parts = zip(
            vars(early).values(),
            vars(replace(late, known_from=late.days + 1)).values(),
            strict=True,
        )
        given = GivenForecast(*map(np.concatenate, parts))
        return replace(cohort, history=replace(cohort.history, given_forecast=given))

    return forecast(first), forecast(replace(first, history=second)), day


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_no_forecaster_lets_an_order_see_later_sales_flags_or_unplanned_features(period):
    *cohorts, day = worlds(period, 5)
    found = []
    for cohort in cohorts:
        cohort = replace(with_true_demand(cohort, False)[0], holidays="US")
        forecasts = fit_forecasters(cohort, "boosted").cohorts
        assert list(forecasts) == ["plain", "blend", "given"]
        evaluator = Evaluator(forecasts["plain"], LocalRunner(), forecasts=forecasts)
        policies = [[FittedPolicy(READS_ALL, "user", {}, name)] * 8 for name in forecasts]
        days = Window(0, cohort.periods)
        found.append([evaluator.replay(p, days, Stock.empty(8)).orders for p in policies])
    assert len({orders.tobytes() for orders in found[0]}) == 3
    for first, second in zip(*found, strict=True):
        np.testing.assert_array_equal(first[:, : day + 1], second[:, : day + 1])
        assert (first[:, day + 1 :] != second[:, day + 1 :]).any()


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_nor_does_a_backtest_with_all_of_them(period):
    *cohorts, day = worlds(period, 3)
    settings = SearchOptions(rounds=1, gate="none", forecaster="boosted")
    start = cohorts[0].history.date_of(day - 2)
    first, second = (
        run_backtest(c, settings, Seams(), start, 3).trace.policy.orders for c in cohorts
    )
    np.testing.assert_array_equal(first[:, :3], second[:, :3])
    assert (first[:, 3:] != second[:, 3:]).any()


def test_the_latest_forecast_made_in_time_holds_and_gaps_take_our_own():
    cohort = cohort_of(np.full((1, 20), 5))
    known_from, days, values = np.array([[10, 21, 19, 21], [21, 21, 21, 20], [7, 99, 8, 99]])
    given = GivenForecast(np.zeros(4, int), known_from, days, values * 1.0)
    cohort = replace(cohort, history=replace(cohort.history, given_forecast=given))
    assert resume(cohort, "", 20).table[0] == pytest.approx([5, 8, 5])
    assert signals_of(cohort).forecast.known(np.array([20]), 3)[0, 0] == pytest.approx([5, 5, 5])
    assert "2 of the 3 values" in gap_warnings(cohort, 20)[0]
