"""Looks back at an earlier epoch, to see how its replayed gains held up. This is what feeds ξ."""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.deployment.result import EpochRecord
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.split import is_tunable
from invevolve.gate.radii import block_t
from invevolve.gate.shift_margin import Observation, measure_shift
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import SkuPolicies, outcome_of
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import Scenario

_MAX_SKUS_OBSERVED = 64
_ONE_SIGMA = 0.16


def review(
    records: tuple[EpochRecord, ...], evaluator: Evaluator, reference: str | None
) -> tuple[EpochRecord, ...]:
    """Add observations to the latest epoch that has enough days after it, if it has none yet."""
    history = evaluator.cohort.history
    least = history.calendar.periods(14, least=4)
    ripe = [r for r in records if history.period_of(r.as_of) + least <= history.periods]
    if not ripe or ripe[-1].observations:
        return records
    observations = _observe(ripe[-1], evaluator, reference)
    return tuple(replace(r, observations=observations) if r is ripe[-1] else r for r in records)


def _observe(
    record: EpochRecord, evaluator: Evaluator, source: str | None
) -> tuple[Observation, ...]:
    history, per_sku = evaluator.cohort.history, record.per_sku
    period = history.period_of(record.as_of)
    rows = np.flatnonzero(is_tunable(evaluator.cohort, period))
    if not len(rows):
        return ()
    evaluator = evaluator.select(rows[:: -(-len(rows) // _MAX_SKUS_OBSERVED)] if per_sku else rows)
    past = Window(max(history.period_of(record.evidence_start), 0), period)
    forward = Window(period, min(history.periods, period + history.calendar.periods(91, least=6)))

    def replay(policies: SkuPolicies, periods: Window) -> Outcome:
        scenario = Scenario.warmed(evaluator.cohort, evaluator.cohort.rows, periods)
        return outcome_of(
            scenario, evaluator.replay(policies, scenario.window, scenario.opening).orders
        )

    def cost(policies: SkuPolicies, periods: Window) -> Floats:
        outcome = replay(policies, periods)
        return outcome.mean(outcome.cost, per_sku)

    reference, _ = fit_reference(evaluator, source, period)
    ahead = replay(reference, forward)
    before, after = np.maximum([cost(reference, past), ahead.mean(ahead.cost, per_sku)], 1e-9)
    discrepancies = []
    for contender in record.contenders:
        if not per_sku and contender.lower is None:
            continue
        proposal = evaluator.paired(contender.proposal, contender.proposal.forecaster)
        policies = evaluator.tune(proposal, period, fixed=contender.values).policies()
        outcome = replay(policies, forward)
        gain = after - outcome.mean(outcome.cost, per_sku)
        if contender.lower is None:
            discrepancies.append(np.abs(gain - (before - cost(policies, past))) / before)
        else:
            # Only a shortfall counts, and only beyond noise: the radius has covered the held-out
            # days' share of that, and a standard error covers the forward days'.
            daily = (ahead.cost - outcome.cost).mean(axis=0, keepdims=True)
            _, noise = block_t(daily, _ONE_SIGMA, history.calendar.block)
            discrepancies.append(np.clip(contender.lower - (gain + noise) / after, 0, 1))
    if not discrepancies:
        return ()
    shifts = measure_shift(evaluator.cohort, past, forward, per_sku)
    return tuple(
        Observation(tuple(shift.round(4).tolist()), tuple(moved.round(4).tolist()))
        for shift, moved in zip(shifts, np.transpose(discrepancies), strict=True)
    )
