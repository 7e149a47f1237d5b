"""Costs the live policies against the reference on the sales since they were deployed."""

import numpy as np

from invevolve.cohort import Cohort, Window, planned_features
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.result import EpochResult
from invevolve.gate.rollback import is_losing
from invevolve.replay.simulation.scenario import Scenario
from invevolve.seams import PolicyRunner
from invevolve_services.store.deployments import Watch

_DAYS_KEPT = 91


def watch(result: EpochResult, history: SalesHistory, before: Watch, runner: PolicyRunner) -> Watch:
    """Both arms warm up from the same stock, and then each carries its own."""
    earlier = {day: gain for day, gain in before.gains.items() if day < str(result.as_of)}
    window = Window(history.day_of(result.as_of), history.days)
    if window.days <= 0:
        return Watch(gains=earlier)
    rows = {sku: row for row, sku in enumerate(history.skus)}
    skus = [sku for sku in result.skus if sku.deployed]
    sales = history.select([rows[sku.sku] for sku in skus])
    terms = tuple(sku.terms for sku in skus)
    cohort = Cohort(sales, terms, planned_features(sales, result.known_ahead))
    deployment = Deployment(result, cohort, runner)
    setting = Scenario.warmed(cohort, cohort.rows, window)
    reference, deployed = (
        deployment.run(lineup, setting.window, setting.opening).cost[:, -window.days :].sum(axis=0)
        for lineup in (deployment.reference, deployment.deployed)
    )
    dates = (str(history.date_of(day)) for day in range(window.start, window.stop))
    gains = earlier | dict(zip(dates, (reference - deployed).tolist(), strict=True))
    # The test is made for a look once a week; a look every day would raise false alarms.
    tested = [gain for day, gain in gains.items() if day < _last_look(history)]
    kept = dict(list(gains.items())[-_DAYS_KEPT:])
    totals = float(reference.sum()), float(deployed.sum())
    return Watch(window.days, *totals, kept, is_losing(np.array(tested)))


def _last_look(history: SalesHistory) -> str:
    """The latest Monday, so that the looks stay a week apart however often epochs come."""
    today = history.date_of(history.days)
    return str(history.date_of(history.days - today.weekday()))
