"""What deployed policies have saved since their epoch, and whether that calls for a rollback."""

from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment, tuned_terms
from invevolve.deployment.result import EpochResult
from invevolve.gate.rollback import LONGEST_WINDOW, is_losing


def has_later_sales(result: EpochResult, history: SalesHistory) -> bool:
    """Whether there are periods since the epoch on which its policies can be replayed."""
    fits = result.period == history.period and set(result.known_ahead) <= set(history.features)
    return (
        fits
        and 0 < history.period_of(result.as_of) < history.periods
        and bool(tuned_terms(result, history))
    )


def watched(deployment: Deployment) -> EpochResult:
    """The result with its gains since, or rolled back if any weekly look found it losing.

    It depends on the sales alone, so `order`, the next epoch and a backtest all agree.
    """
    result, history = deployment.result, deployment.cohort.history
    start = history.period_of(result.as_of)
    rows = [history.row_of[s.sku] for s in result.skus if s.switched and s.sku in history.row_of]
    if not rows:
        return result
    mates = (history.skus[row] for row in deployment.cohort.bought.with_mates(np.array(rows)))
    switched = {sku: deployment.tuned[sku] for sku in mates if sku in deployment.tuned}
    earlier = {when: gain for when, gain in result.gains.items() if when < str(result.as_of)}
    deployment, window = deployment.under(switched), Window(start, history.periods)
    reference, deployed = (
        deployment.ledger_over(arm, window).cost[:, -window.periods :].sum(axis=0)
        for arm in (deployment.reference, deployment.deployed)
    )
    gains: Floats = np.append(list(earlier.values()), reference - deployed)
    if when := found_losing_on(gains, history, start):
        why = f"rolled back on {when}: the policy had been costing more than the reference"
        return replace(result.rolled_back(why), rolled_back_on=when)
    dates = [*earlier, *(str(history.date_of(period)) for period in range(start, history.periods))]
    recent = list(zip(dates, gains.tolist(), strict=True))[-LONGEST_WINDOW:]
    return replace(result, gains=dict(recent))


def found_losing_on(gains: Floats, history: SalesHistory, start: int) -> date | None:
    """The first look after period `start` that finds a loss. `gains` end where `history` does."""
    calendar = history.calendar
    # The test is made for a look once a week; a look every day would raise false alarms.
    for period in range(start + 1, history.periods + 1):
        is_look = calendar.cycle == 1 or history.date_of(period).weekday() == 0
        if is_look and is_losing(gains[: max(len(gains) - history.periods + period, 0)], calendar):
            return history.date_of(period)
    return None
