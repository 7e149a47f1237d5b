"""The cohort gate: freeze a few finalists, then walk them forward through held-out days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from invevolve.cohort import Cohort
from invevolve.deployment.result import EpochRecord, Finalist, Incumbent
from invevolve.epoch.context import Context
from invevolve.epoch.decision import ArmOrders, Decision
from invevolve.epoch.finalists import choose_finalists, with_head_start
from invevolve.epoch.reference import comparator
from invevolve.epoch.searching import run_search
from invevolve.epoch.split import Split, hold_out, periods_to_certify
from invevolve.epoch.walk import Refit, reference_fit, walk_forward
from invevolve.gate import wording
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import INCUMBENT, Entry, Evidence
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.trials import Replay
from invevolve.replay.tuning import Proposal
from invevolve.search.library import Seeds, seeds_from
from invevolve.search.loop import SearchResult
from invevolve.search.proposals import Candidate
from invevolve.shop.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The finalists by id, and the `reference`'s held-out orders that they are to beat.

    `evaluator` has only the SKUs that are old enough to be evidence.
    """

    evaluator: Evaluator
    split: Split
    seeds: Seeds
    search: SearchResult
    finalists: Mapping[str, Finalist]
    reference: Replay


def search_for_cohort(evaluator: Evaluator, context: Context) -> Shortlist | None:
    """None if there is too little history to hold any out."""
    if (split := hold_out(evaluator.cohort)) is None:
        return None
    evaluator = evaluator.select(np.flatnonzero(split.members))
    history = evaluator.cohort.history
    search_end = history.date_of(split.search_end)
    # All of the last epoch's finalists go back in the pool, so the search cannot tell which won.
    earlier = [r for r in context.records if r.search_end <= search_end and not r.per_sku]
    carried = [f.proposal for r in earlier[-1:] for f in r.contenders if not f.incumbent]
    held_out = search_end, history.date_of(history.periods)
    seeds = seeds_from(context.library, history.period, held_out, carried)
    fit = reference_fit(context.reference)
    with evaluator.meanwhile(partial(walk_forward, evaluator, [fit], split)) as walked:
        search = run_search(evaluator, context, split.search_end, [*carried, *seeds.proposals])
        (reference,) = walked()
    ranked = with_head_start(search, evaluator, split.search_end)
    # An incumbent that was searched for on days now held out can be neither trusted nor tested.
    seen = any(record.search_end > search_end for record in context.records[-1:])
    finalists = _with_incumbent(ranked, Incumbent() if seen else context.incumbent, evaluator)
    return Shortlist(evaluator, split, seeds, search, finalists, reference)


def decide_for_cohort(everyone: Cohort, context: Context, found: Shortlist | None) -> Decision:
    if found is None:
        needed = everyone.calendar.words(periods_to_certify(everyone))
        reason = f"too little history to certify anything: the gate needs {needed}"
        return Decision.for_none(everyone.skus, reason)
    evaluator, split, search = found.evaluator, found.split, found.search
    cohort, history = evaluator.cohort, evaluator.cohort.history
    fits = {id: Refit(finalist, split.search_end) for id, finalist in found.finalists.items()}
    progress = partial(context.progress, f"Replaying held-out {cohort.calendar.plural}")
    replays = dict(
        zip(fits, walk_forward(evaluator, [*fits.values()], split, progress), strict=True)
    )
    scenario = Scenario.warmed(cohort, cohort.rows, split.held_out)
    entries = _entries(found, replays, context)
    evidence = Evidence(
        cohort=cohort,
        window=scenario.window,
        scored_from=split.held_out.start,
        opening=scenario.opening,
        reference_orders=found.reference.orders,
        entries=tuple(entries.values()),
        gate=context.gate,
        shift_margins=context.shift_margins(cohort, split.held_out),
        held_out=True,
        rounds=context.options.rounds,
    )
    (certificate,) = context.seams.certifier.certify(evidence)

    warnings = found.seeds.warnings + tuple(
        f"Finalist {id} failed on held-out {cohort.calendar.plural}: "
        + min(replay.failures.values())
        for id, replay in replays.items()
        if replay.failures
    )
    reasons = dict.fromkeys(everyone.skus, "too new, for its lead time, to be part of the evidence")
    reasons |= dict.fromkeys(cohort.skus, wording.explain(certificate))
    today, search_end, start = map(
        history.date_of, (cohort.periods, split.search_end, split.held_out.start)
    )
    frozen = _for_review(found.finalists, fits, certificate)
    record = EpochRecord(
        today, search_end, start, False, frozen, context.finalists_so_far + len(frozen)
    )
    decision = Decision(search, (certificate,), reasons=reasons, record=record, warnings=warnings)
    if certificate.best is None:
        return decision
    best, chosen = fits[certificate.best.policy_id], entries[certificate.best.policy_id]
    forecaster = _forecaster_to_compare(best.proposal, search)
    simple = Refit(Finalist(comparator(evaluator, forecaster), {}), split.search_end)
    with evaluator.meanwhile(partial(walk_forward, evaluator, [simple], split)) as walked:
        decision = _deploy(decision, evaluator, best, found.reference, context.incumbent)
        (simpler,) = walked()
    orders = ArmOrders(scenario, found.reference.orders, chosen.orders, simpler.orders)
    return replace(decision, arms=orders, forecaster=forecaster)


def _entries(found: Shortlist, replays: Mapping[str, Replay], context: Context) -> dict[str, Entry]:
    """The finalists that did not fail, each with the number of rivals that it was picked from."""
    rivals = {c.id: found.seeds.rivals_of(c.proposal, c.round) for c in found.search.candidates}
    # Earlier gates chose the incumbent with these days in view, so all that it beat count.
    rivals[INCUMBENT] = max(context.finalists_so_far, 1)
    unmatched, entries = list(found.reference.failures), {}
    for id, replay in replays.items():
        if not replay.failures:
            # Where the reference itself failed there is nothing to compare with, and so no gain.
            replay.orders[unmatched] = found.reference.orders[unmatched]
            entries[id] = Entry(
                id,
                replay.orders,
                fallback=id == INCUMBENT,
                chosen_among=rivals[id],
                incumbent=found.finalists[id].incumbent,
            )
    return entries


def _with_incumbent(
    ranked: Sequence[Candidate], incumbent: Incumbent, evaluator: Evaluator
) -> dict[str, Finalist]:
    """The finalists by id. An incumbent that is not one of them comes last."""
    finalists = {c.id: Finalist(c.proposal, c.values) for c in choose_finalists(ranked)}
    rule = incumbent.rule
    # Its certificate says nothing of the same rule on another forecast.
    if rule is None or evaluator.paired(rule, rule.forecaster) != rule:
        return finalists
    for id, finalist in finalists.items():
        proposal = finalist.proposal
        if (proposal.source, proposal.forecaster) == (rule.source, rule.forecaster):
            return finalists | {id: replace(finalist, incumbent=True)}
    return finalists | {INCUMBENT: Finalist(rule, {}, incumbent=True)}


def _forecaster_to_compare(best: Proposal, search: SearchResult) -> str:
    """The policy's own, or the search's choice if the policy reads no forecast."""
    proposals = (best, *(candidate.proposal for candidate in search.ranked()))
    return next((p for p in proposals if reads_forecast(Policy.parse(p.source))), best).forecaster


def _for_review(
    finalists: Mapping[str, Finalist], fits: Mapping[str, Refit], certificate: Certificate
) -> tuple[Finalist, ...]:
    """Only the search's own finalists, since the next search must not learn what was deployed."""
    cost = certificate.reference_cost
    lowers = {b.policy_id: b.lower / cost for b in certificate.considered if cost}
    return tuple(
        Finalist(finalist.proposal, fits[id].values, lowers.get(id))
        for id, finalist in finalists.items()
        if id != INCUMBENT
    )


def _deploy(
    decision: Decision, evaluator: Evaluator, fit: Refit, reference: Replay, incumbent: Incumbent
) -> Decision:
    """Tune the best finalist on all the days there are, and give it to the SKUs it passed for."""
    (certificate,), cohort = decision.certificates, evaluator.cohort
    skus, (policies, failures) = cohort.skus, fit(replace(evaluator, thorough=True), cohort.periods)
    fitted = {sku: policies[row] for row, sku in enumerate(skus) if row not in failures}
    if certificate.policy_id is None:
        return replace(decision, leading=fitted)
    barred, reasons = {}, dict(decision.reasons)
    basis = incumbent.certificate if certificate.verdict != "certified" else None
    if basis:
        lead = certificate.against_incumbent
        if lead and lead.policy_id == certificate.policy_id:
            basis = replace(basis, handed_on=certificate.last_date)
        age = cohort.periods - 1 - cohort.history.period_of(basis.last_day)
        reasons |= dict.fromkeys(skus, wording.kept(basis, age))
        uncovered = "the certificate on which the others' policy is kept does not cover it"
        barred = dict.fromkeys(set(skus) - set(incumbent.policies), uncovered)
    against = f"its own held-out {cohort.calendar.plural} are clearly against the policy"
    barred |= dict.fromkeys(certificate.vetoed, against)
    barred |= {skus[row]: f"the reference failed: {why}" for row, why in reference.failures.items()}
    name = Policy.parse(fit.proposal.source).name
    barred |= {skus[row]: f"{name} failed: {why}" for row, why in failures.items()}
    passed = {sku: policy for sku, policy in fitted.items() if sku not in barred}
    return replace(decision, passed=passed, leading=fitted, reasons=reasons | barred, kept_on=basis)
