"""The cohort gate's bound, on gains whose true mean is known."""

import numpy as np
import pytest

from invevolve.cohort.calendar import CALENDARS
from invevolve.gate.sequence import Blocks, spike_in

DAY, WEEK = CALENDARS["day"], CALENDARS["week"]


def lower(gains, alpha=0.025, shock=0.0, block=7, calendar=DAY):
    return Blocks.of(np.asarray(gains, float), shock, block, calendar).lower(alpha)


def test_looking_every_month_for_three_years_keeps_the_error_rate():
    series = np.random.default_rng(0).normal(size=(200, 1092))
    ever = [any(lower(gains[:n], 0.1) > 0 for n in range(42, 1093, 28)) for gains in series]
    assert 0.005 < np.mean(ever) <= 0.1


def test_a_windfall_does_not_hide_a_steady_gain_but_one_huge_loss_does():
    steady = np.resize([0.9, 1.1], 12)
    windfall, loss = (lower(np.append(steady, outlier).repeat(7)) for outlier in (30, -8))
    assert loss < 0 < 0.8 < windfall < 1


def test_a_spike_that_was_not_seen_counts_for_less_as_time_passes():
    early, late = (lower(np.ones(days), shock=30) for days in (70, 700))
    assert early < 0 < 0.6 < late < lower(np.ones(700)) == pytest.approx(1)


def test_a_season_that_repeats_is_no_noise():
    random, weeks = np.random.default_rng(1), np.arange(104)
    gains = 1 + 4 * np.sin(weeks * np.pi / 26) + random.normal(0, 0.5, 104)
    in_turn = np.append(gains[:52], gains[52:][::-1])
    assert (
        lower(in_turn, block=4, calendar=WEEK) < 0 < 0.5 < lower(gains, block=4, calendar=WEEK) < 1
    )


def test_the_wait_is_about_as_long_as_was_said():
    ratios = []
    for gains in np.random.default_rng(2).normal(1, 6, (100, 1400)):
        said = Blocks.of(gains[:140], 0, 7, DAY).periods_until(0, 0.025, 3650)
        if said and said < 630 and lower(gains[:140]) < 0:
            took = next((n for n in range(14, 1260, 14) if lower(gains[: 140 + n]) > 0), 1260)
            ratios.append(took / said)
    assert len(ratios) > 30 and 0.6 < np.median(ratios) < 1.6


def test_weekly_sales_that_move_together_may_hide_a_larger_spike_unless_that_is_their_season():
    random = np.random.default_rng(3)
    swings = random.lognormal(0, 0.3, 104)
    alone, together, yearly = (
        spike_in(random.poisson(10 * common, (10, 104)), WEEK)
        for common in (1, swings, np.tile(swings[:52], 2))
    )
    assert max(alone, yearly) < 0.5 < 2 < together
