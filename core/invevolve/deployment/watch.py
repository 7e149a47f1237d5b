"""What deployed policies have saved since their epoch, and whether that calls for a rollback."""

from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment, deployed_on
from invevolve.epoch.result import EpochResult
from invevolve.gate.rollback import LONGEST_WINDOW, is_losing
from invevolve.replay.simulation.accounting import Ledger
from invevolve.replay.simulation.scenario import Scenario
from invevolve.replay.tuning import SkuPolicies
from invevolve.seams import PolicyRunner


def watched(result: EpochResult, history: SalesHistory, runner: PolicyRunner) -> EpochResult:
    """The result with its gains since, or rolled back if any weekly look found it losing.

    It depends on the sales alone, so `order`, the next epoch and a backtest all agree.
    """
    start = history.day_of(result.as_of)
    switched = {s.sku: s.terms for s in result.skus if s.switched and s.sku in history.row_of}
    if not switched or not 0 < start < history.days or result.period != history.period:
        return result
    earlier = {when: gain for when, gain in result.gains.items() if when < str(result.as_of)}
    deployment = deployed_on(result, history, switched, runner)
    window = Window(start, history.days)
    reference, deployed = (
        ledger_since(deployment, arm, window).cost[:, -window.days :].sum(axis=0)
        for arm in (deployment.reference, deployment.deployed)
    )
    gains: Floats = np.append(list(earlier.values()), reference - deployed)
    if when := found_losing_on(gains, history, start):
        why = f"rolled back on {when}: the policy had been costing more than the reference"
        return replace(result.rolled_back(why), rolled_back_on=when)
    dates = [*earlier, *(str(history.date_of(day)) for day in range(start, history.days))]
    recent = list(zip(dates, gains.tolist(), strict=True))[-LONGEST_WINDOW:]
    return replace(result, gains=dict(recent))


def ledger_since(deployment: Deployment, arm: SkuPolicies, window: Window) -> Ledger:
    """Every arm warms up from the same stock, so only the last `window.days` columns count."""
    cohort = deployment.evaluator.cohort
    scenario = Scenario.warmed(cohort, cohort.rows, window)
    return deployment.run(arm, scenario.window, scenario.opening)


def found_losing_on(gains: Floats, history: SalesHistory, start: int) -> date | None:
    """The first look after period `start` that finds a loss. `gains` end where `history` does."""
    calendar = history.calendar
    # The test is made for a look once a week; a look every day would raise false alarms.
    for day in range(start + 1, history.days + 1):
        is_look = calendar.cycle == 1 or history.date_of(day).weekday() == 0
        if is_look and is_losing(gains[: max(len(gains) - history.days + day, 0)], calendar):
            return history.date_of(day)
    return None
