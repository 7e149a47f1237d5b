"""Demand from its context: a drifting log-linear mean, events, and one of four distributions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from invevolve.arrays import Floats
from invevolve.synthetic.covariates import DATES, DAYS, PROGRESS, autoregressive
from invevolve.synthetic.domains import EVENT_NOTES, Domain, Family

Drift = Literal["baseline", "coefficient", "break", "mixture_weight", "covariate"]

_EVENT_COUNT = (5, 10)
_EVENT_DAYS = (5, 22)
_NOTED_SHARE = 0.85
_FEWEST_NOTES = 3
_MOST_DEVIATIONS = 3.5


@dataclass(frozen=True)
class Event:
    """`effect` on log demand fades from `day` on. `note` is empty if nobody recorded the event."""

    day: int
    days: int
    effect: float
    note: str

    def impact(self) -> Floats:
        age = np.arange(DAYS) - self.day
        is_active = (age >= 0) & (age < self.days)
        return is_active * self.effect * np.exp(-2.5 * np.maximum(age, 0) / self.days)


def draw_events(rng: Generator, domain: Domain) -> tuple[Event, ...]:
    kinds = list(domain.events)
    events = []
    for at, day in enumerate(rng.choice(DAYS, rng.integers(*_EVENT_COUNT), replace=False)):
        kind = kinds[at % len(kinds)]
        is_noted = at < _FEWEST_NOTES or rng.random() < _NOTED_SHARE
        effect = domain.events[kind] * rng.uniform(0.6, 1.4)
        note = EVENT_NOTES[kind] if is_noted else ""
        events.append(Event(int(day), int(rng.integers(*_EVENT_DAYS)), effect, note))
    return tuple(sorted(events, key=lambda event: event.day))


def mean_demand(
    rng: Generator, domain: Domain, covariates: Mapping[str, Floats], drifts: Collection[Drift]
) -> Floats:
    """Expected demand before events. Every driver acts, whether or not the table shows it."""
    weekday = DATES.day_of_week.to_numpy()
    week = domain.weekend * (rng.uniform(0.6, 1.3) * (np.arange(7) >= 5) + rng.normal(0, 0.12, 7))
    log_mean = week[weekday] + 0.3 * domain.noise * autoregressive(rng, 0.9)
    for name, effect in domain.drivers.items():
        coefficient = np.full(DAYS, effect * rng.uniform(0.6, 1.3))
        if "coefficient" in drifts:
            coefficient *= 1 + 0.6 * np.sin(2 * np.pi * (PROGRESS + rng.random()))
        log_mean += coefficient * _scaled(covariates[name])
    size = min(0.1 + 2 * domain.noise, 0.5)
    if "baseline" in drifts:
        log_mean += rng.choice([-1, 1]) * rng.uniform(0.5, 1.2) * size * PROGRESS
    if "break" in drifts:
        is_after = rng.uniform(0.2, 0.8) < PROGRESS
        log_mean += rng.choice([-1, 1]) * rng.uniform(0.5, 1) * size * is_after
    level = np.exp(rng.uniform(*np.log(domain.level)))
    return level * np.exp(log_mean - log_mean.mean())


def draw_demand(
    rng: Generator,
    family: Family,
    mean: Floats,
    noise: float,
    impact: Floats,
    drifts: Collection[Drift],
) -> Floats:
    """Events move the mean by `impact`, and raise the variance while they last."""
    mean = mean * np.exp(impact)
    shape = (noise * rng.uniform(0.8, 1.25) * (1 + 0.5 * np.abs(impact))) ** -2
    weight_drift = np.ones(DAYS)
    if "mixture_weight" in drifts:
        weight_drift += rng.choice([-1.2, 1.2]) * (PROGRESS - 0.5)
    if family == "mixture":
        mean = mean * np.where(_busy_days(rng, 0.2 * weight_drift), rng.uniform(1.4, 1.9), 1) / 1.1
    rate = rng.gamma(shape, mean / shape)
    if family == "continuous":
        return np.maximum(rate.round(2), 0.01)
    if family == "zero_inflated":
        idle = rng.uniform(0.25, 0.5)
        rate *= (rng.random(DAYS) >= idle * weight_drift**0.7) / (1 - idle)
    return rng.poisson(rate).astype(float)


def _busy_days(rng: Generator, share: Floats) -> Floats:
    """A hidden two-state chain that is busy on about `share` of days, a few days at a time."""
    is_redrawn, draws = rng.random(DAYS) < 0.3, rng.random(DAYS) < share
    return draws[np.maximum.accumulate(np.where(is_redrawn, np.arange(DAYS), 0))].astype(float)


def _scaled(values: Floats) -> Floats:
    if values.max() <= 1:
        return values
    return np.clip((values - values.mean()) / values.std(), -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
