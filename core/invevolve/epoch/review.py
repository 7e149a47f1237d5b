"""Looks back at an earlier epoch, to see how its replayed gains held up. This is what feeds ξ."""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.certification.outcome import Outcome
from invevolve.certification.radii import block_t
from invevolve.certification.shift_margin import Observation, measure_shift
from invevolve.cohort import Window
from invevolve.epoch.calendar import MIN_FIT_DAYS
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.result import EpochRecord
from invevolve.fitting.bench import Bench, Lineup, outcome_of
from invevolve.simulation.setting import Setting, first_scored_days

MIN_FORWARD_DAYS = 14
MAX_FORWARD_DAYS = 91
_MAX_SKUS_OBSERVED = 64
_ONE_SIGMA = 0.16


def review(
    records: tuple[EpochRecord, ...], bench: Bench, reference: str | None
) -> tuple[EpochRecord, ...]:
    """Add observations to the latest epoch that has enough days after it, if it has none yet."""
    history = bench.cohort.history
    ripe = [r for r in records if history.day_of(r.as_of) + MIN_FORWARD_DAYS <= history.days]
    if not ripe or ripe[-1].observations:
        return records
    observations = _observe(ripe[-1], bench, reference)
    return tuple(replace(r, observations=observations) if r is ripe[-1] else r for r in records)


def _observe(record: EpochRecord, bench: Bench, source: str | None) -> tuple[Observation, ...]:
    history, per_sku = bench.cohort.history, record.per_sku
    day = history.day_of(record.as_of)
    rows = np.flatnonzero(first_scored_days(bench.cohort, 0) + MIN_FIT_DAYS <= day)
    if not len(rows):
        return ()
    bench = bench.select(rows[:: -(-len(rows) // _MAX_SKUS_OBSERVED)] if per_sku else rows)
    past = Window(max(history.day_of(record.evidence_start), 0), day)
    forward = Window(day, min(history.days, day + MAX_FORWARD_DAYS))

    def replay(lineup: Lineup, days: Window) -> Outcome:
        setting = Setting.warmed(bench.cohort, bench.cohort.rows, days)
        return outcome_of(setting, bench.replay(lineup, setting.window, setting.opening).orders)

    def cost(lineup: Lineup, days: Window) -> Floats:
        outcome = replay(lineup, days)
        return outcome.mean(outcome.cost, per_sku)

    reference, _ = fit_reference(bench, source, day)
    ahead = replay(reference, forward)
    before, after = np.maximum([cost(reference, past), ahead.mean(ahead.cost, per_sku)], 1e-9)
    discrepancies = []
    for contender in record.contenders:
        if not per_sku and contender.lower is None:
            continue
        lineup = bench.tune(contender.proposal, day, fixed=contender.values).lineup()
        outcome = replay(lineup, forward)
        gain = after - outcome.mean(outcome.cost, per_sku)
        if contender.lower is None:
            discrepancies.append(np.abs(gain - (before - cost(lineup, past))) / before)
        else:
            # Only a shortfall counts, and only beyond noise: the radius has covered the held-out
            # days' share of that, and a standard error covers the forward days'.
            daily = (ahead.cost - outcome.cost).mean(axis=0, keepdims=True)
            _, noise = block_t(daily, _ONE_SIGMA, block=7)
            discrepancies.append(np.clip(contender.lower - (gain + noise) / after, 0, 1))
    if not discrepancies:
        return ()
    shifts = measure_shift(bench.cohort, past, forward, per_sku)
    return tuple(
        Observation(tuple(shift.round(4).tolist()), tuple(moved.round(4).tolist()))
        for shift, moved in zip(shifts, np.transpose(discrepancies), strict=True)
    )
