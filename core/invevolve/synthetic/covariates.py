"""The observed context of a data set: calendar, weather, promotions, economy and operations."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from invevolve.arrays import Floats

DATES = pd.date_range("2024-01-01", "2025-12-31")
DAYS = len(DATES)
PROGRESS = np.linspace(0, 1, DAYS)

# Decided in advance by someone. Weather, indices and traffic are only ever observed.
PLANNED = ("is_holiday", "festival", "promotion", "maintenance_plan", "booked_orders")

_HOLIDAYS = ("01-01", "05-01", "07-04", "10-01", "12-24", "12-25", "12-31")
_FESTIVALS = ("02-14", "06-18", "11-11", "12-20")


def autoregressive(rng: Generator, memory: float) -> Floats:
    """A stationary AR(1) series with variance 1."""
    series = rng.standard_normal(DAYS)
    for day in range(1, DAYS):
        series[day] = memory * series[day - 1] + np.sqrt(1 - memory**2) * series[day]
    return series


def season(peak_day: float) -> Floats:
    return np.cos(2 * np.pi * (DATES.day_of_year.to_numpy() - peak_day) / 365.25)


def draw_covariates(rng: Generator, shift: float) -> dict[str, Floats]:
    """Every covariate. `shift` moves their distributions over the two years; 0 keeps them still."""
    trend = shift * PROGRESS
    pool = {
        **_calendar(),
        **_weather(rng, trend),
        "promotion": _campaigns(rng, 0.035 * (1 + trend), 3, 9),
        "maintenance_plan": np.ceil(_campaigns(rng, 0.02 * (1 + trend), 2, 5)),
        "booked_orders": 100 + 15 * (autoregressive(rng, 0.85) + trend),
        "macro_index": _index(rng, trend),
        "cost_index": _index(rng, trend),
        "utilisation": 100 / (1 + np.exp(-1 - 0.5 * (autoregressive(rng, 0.9) + trend))),
        "flu_index": 20 * np.exp(0.7 * season(20) + 0.25 * (autoregressive(rng, 0.95) + trend)),
        "admissions": 120 + 12 * (season(20) + autoregressive(rng, 0.8) + trend),
        "traffic_index": 100 * np.exp(0.12 * (autoregressive(rng, 0.8) + trend)),
    }
    return {name: values.round(2) + 0.0 for name, values in pool.items()}


def _calendar() -> dict[str, Floats]:
    day_in_year = DATES.strftime("%m-%d")
    festivals = np.flatnonzero(day_in_year.isin(_FESTIVALS))
    distance = np.abs(np.arange(DAYS)[:, None] - festivals).min(axis=1)
    return {
        "is_holiday": day_in_year.isin(_HOLIDAYS).astype(float),
        "festival": np.where(distance <= 6, np.exp(-distance / 2.5), 0),
    }


def _weather(rng: Generator, trend: Floats) -> dict[str, Floats]:
    summer = season(rng.uniform(190, 210))
    extremes = _campaigns(rng, np.full(DAYS, 0.008), 2, 6) * np.sign(summer)
    anomaly = 2.5 * autoregressive(rng, 0.75) + 9 * extremes + 3 * trend
    is_wet = autoregressive(rng, 0.4) > 0.7 - 0.3 * summer
    return {
        "temperature": rng.uniform(11, 19) + rng.uniform(7, 13) * summer + anomaly,
        "precipitation": is_wet * rng.gamma(1.2, 7 + 3 * summer),
        "humidity": np.clip(58 + 8 * summer + 16 * is_wet - anomaly, 10, 100),
        "uv_index": np.clip((5.5 + 3.5 * summer + 0.2 * anomaly) * (1 - 0.5 * is_wet), 0, 12),
    }


def _campaigns(rng: Generator, daily_chance: Floats, shortest: int, longest: int) -> Floats:
    """Runs of days whose intensity, at most 1, fades from the first day."""
    intensity = np.zeros(DAYS)
    for start in np.flatnonzero(rng.random(DAYS) < daily_chance):
        run = intensity[start : start + rng.integers(shortest, longest + 1)]
        np.maximum(run, rng.uniform(0.5, 1) * 0.9 ** np.arange(len(run)), out=run)
    return intensity


def _index(rng: Generator, trend: Floats) -> Floats:
    """A random walk with occasional spikes or drawdowns."""
    shocks = rng.choice([-0.08, 0.08]) * _campaigns(rng, np.full(DAYS, 0.005), 10, 30)
    return 100 * np.exp(np.cumsum(rng.normal(0, 0.004, DAYS)) + shocks + 0.1 * trend)
