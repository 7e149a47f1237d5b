"""Costs what ordered, the live epoch and the reference on the sales since that epoch."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import TypeVar

import numpy as np
import sqlalchemy as sa

from invevolve.arrays import Flags, Floats
from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult
from invevolve.deployment.watch import found_losing_on
from invevolve.orders.overrides import Override
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import SkuPolicies
from invevolve_services.cohorts.record import CohortRecord, Watch
from invevolve_services.cohorts.rollout import with_mates
from invevolve_services.cohorts.transitions import Findings
from invevolve_services.scheduler.snapshot import covered_by, joint_suppliers
from invevolve_services.store import cohorts, counts, documents, overrides, watches
from invevolve_services.store.costs import PARTS, PeriodCosts
from invevolve_services.store.database import Database

_T = TypeVar("_T")
_PERIODS_KEPT = 91


@dataclass(frozen=True, eq=False)
class _Arms:
    """Each is by SKU, period and item, as in `costs.ITEMS`."""

    demand: Floats
    reference: Floats
    live: Floats
    incumbent: Floats
    has_incumbent: Flags


def watch_cohort(database: Database, name: str, runner: PolicyRunner) -> bool:
    """Cost the cohort if it is due, and act on the result. True if that rolled it back."""
    while (cohort := database.query(cohorts.get, name)).is_due_a_watch:
        found = _findings(cohort, *database.query(_inputs, cohort), runner)
        if database.change(watches.keep, cohort, *found):
            return True
    return False


def _inputs(
    connection: sa.Connection, cohort: CohortRecord
) -> tuple[SalesHistory, EpochResult, EpochResult | None, Mapping[str, Override]]:
    assert cohort.live is not None
    incumbent = cohort.live.rollout.incumbent
    return (
        counts.marked_sales(connection, cohort.name, cohort.sales_version, cohort.sales_digest),
        documents.get_result(connection, cohort.live_epoch),
        documents.get_result(connection, incumbent) if incumbent else None,
        overrides.in_force(connection, cohort.name, cohort.today),
    )


def _findings(
    cohort: CohortRecord,
    history: SalesHistory,
    live: EpochResult,
    incumbent: EpochResult | None,
    overridden: Mapping[str, Override],
    runner: PolicyRunner,
) -> tuple[Findings, list[PeriodCosts]]:
    assert cohort.live is not None
    rollout, as_of = cohort.live.rollout, str(live.as_of)
    earlier = {when: gain for when, gain in cohort.watch.gains.items() if when < as_of}
    tried = {when: pair for when, pair in rollout.trial.items() if when < as_of}
    window = Window(history.period_of(live.as_of), history.periods)
    skus = [sku.sku for sku in live.skus if sku.deployed and sku.sku in history.row_of]
    if window.periods <= 0 or not skus:
        return Findings(Watch(gains=earlier), tried), []
    dates = [str(history.date_of(period)) for period in range(window.start, window.stop)]
    arms = _replay(history, skus, window, live, incumbent, runner)

    def since_override(kind: str) -> Flags:
        named = [overridden.get(sku) for sku in skus]
        since = np.array([o.since if o and o.kind == kind else str(date.max) for o in named])
        return since[:, None] <= np.array(dates)

    shares = [rollout.share_on(when) for when in dates]
    covered, joint = covered_by(live), joint_suppliers(live, history)
    members = {share: rollout.members(covered, share, joint) for share in set(shares)}
    flags = {share: [sku in chosen for sku in skus] for share, chosen in members.items()}
    by_live = np.array([flags[share] for share in shares]).T
    stopped = bool(cohort.rollback and not cohort.rollback.in_doubt)
    by_reference = since_override("reference") | (stopped & (np.array(dates) >= rollout.stopped_on))
    counted = ~since_override("retired")
    ordered = np.where(by_live[..., None], arms.live, arms.incumbent)
    ordered = np.where(by_reference[..., None], arms.reference, ordered)

    def totals(costs: Floats, where: Flags = counted) -> Floats:
        return (_total(costs) * where).sum(axis=0)

    reference, candidate = totals(arms.reference), totals(arms.live)
    # In shadow beside the reference, it is the live epoch that is put to the test.
    tested = totals(ordered) if rollout.share or incumbent else candidate
    gains = earlier | dict(zip(dates, (reference - tested).tolist(), strict=True))
    on_trial = counted & ~by_reference & (by_live if rollout.share else True)
    pairs = zip(totals(arms.incumbent, on_trial), totals(arms.live, on_trial), strict=True)
    trial = tried | {when: (float(a), float(b)) for when, (a, b) in zip(dates, pairs, strict=True)}
    trial = {when: pair for when, pair in trial.items() if when >= rollout.stepped_on}
    since = max(as_of, rollout.deployed_on)
    behind = _is_losing({when: old - new for when, (old, new) in trial.items()}, history, since)

    by_incumbent = arms.has_incumbent[:, None] & ~by_live & ~by_reference
    figures = np.dstack([arms.demand, ordered, arms.reference, _total(arms.live)]).round(6)
    # Earlier periods test the policy like any other, but it did not order in them.
    first, periods = bisect_left(dates, since), []
    for at, when in enumerate(dates[first:], first):
        rows = np.flatnonzero(counted[:, at])
        epochs = np.where(by_incumbent[rows, at], rollout.incumbent, rollout.epoch).tolist()
        periods.append(PeriodCosts(when, [skus[row] for row in rows], epochs, figures[rows, at]))
    costs = float(reference[first:].sum()), float(candidate[first:].sum())
    found = Findings(
        Watch(len(periods), *costs, _latest(gains), _is_losing(gains, history, since)),
        _latest(trial) if rollout.share < 1 else {},
        behind and rollout.share < 1 and incumbent is not None,
    )
    return found, periods


def _replay(
    history: SalesHistory,
    skus: list[str],
    window: Window,
    live: EpochResult,
    incumbent: EpochResult | None,
    runner: PolicyRunner,
) -> _Arms:
    """All arms warm up from the same stock, under the live epoch's terms."""
    terms_of = {sku.sku: sku.terms for sku in live.skus}
    terms = {sku: terms_of[sku] for sku in skus}

    def costs(deployment: Deployment, arm: SkuPolicies) -> tuple[Floats, Floats]:
        ledger = deployment.ledger_over(arm, window)
        holding, lost_sales, waste, placing, freight = ledger.itemised()
        ordering = placing + freight
        parts = np.dstack([holding, lost_sales, waste + ordering, waste, ordering])
        return ledger.demand[:, -window.periods :], parts[:, -window.periods :]

    deployment = Deployment(live, history, runner).under(terms)
    demand, reference = costs(deployment, deployment.reference)
    switched = any(sku.switched for sku in live.skus)
    deployed = costs(deployment, deployment.deployed)[1] if switched else reference
    before, has_incumbent = reference, np.zeros(len(skus), dtype=bool)
    if incumbent:
        its = with_mates(covered_by(incumbent), joint_suppliers(live, history))
        has_incumbent = np.array([sku in its for sku in skus])
        earlier = Deployment(incumbent, history, runner, terms).under(terms)
        _, before = costs(earlier, earlier.deployed)
        before = np.where(has_incumbent[:, None, None], before, reference)
    return _Arms(demand, reference, deployed, before, has_incumbent)


def _total(items: Floats) -> Floats:
    return items[..., : len(PARTS)].sum(axis=2)


def _is_losing(gains: Mapping[str, float], history: SalesHistory, since: str) -> bool:
    """Looks from before `since` were the business of whatever was deployed then."""
    start = history.period_of(date.fromisoformat(since))
    return found_losing_on(np.array(list(gains.values())), history, start) is not None


def _latest(by_date: Mapping[str, _T]) -> dict[str, _T]:
    return dict(list(by_date.items())[-_PERIODS_KEPT:])
