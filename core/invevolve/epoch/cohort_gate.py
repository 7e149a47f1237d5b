"""The cohort gate: freeze a few finalists, then walk them forward through days they never saw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from invevolve.cohort import Cohort
from invevolve.deployment.result import EpochRecord, Finalist, Incumbent
from invevolve.epoch.context import Context
from invevolve.epoch.decision import ArmOrders, Decision
from invevolve.epoch.finalists import SIMPLE, UNTUNED, shortlisted
from invevolve.epoch.reference import comparator, is_tuned, untuned_rule
from invevolve.epoch.searching import run_search
from invevolve.epoch.split import Split, hold_out, periods_to_certify
from invevolve.epoch.tickets import SIMPLE_AMONG, Tickets
from invevolve.epoch.walk import Refit, Walk, reference_fit, scenario_of, walk_forward
from invevolve.gate import wording
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import INCUMBENT, Entry, Evidence
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.trials import Replay
from invevolve.replay.tuning import FittedPolicy, Proposal
from invevolve.search.library import Seeds, seeds_from
from invevolve.search.loop import SearchResult
from invevolve.shop.scenario import first_scored


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The finalists by id, with the orders of the `reference` and of the `untuned` one.

    `evaluator` has only the SKUs that are old enough to be evidence.
    """

    evaluator: Evaluator
    split: Split
    seeds: Seeds
    search: SearchResult
    finalists: Mapping[str, Finalist]
    reference: Replay
    untuned: Replay


def search_for_cohort(evaluator: Evaluator, context: Context) -> Shortlist | None:
    """None if there is too little history to hold any out."""
    if (split := hold_out(evaluator.cohort, is_tuned(context.reference))) is None:
        return None
    untuned = untuned_rule(evaluator.cohort)
    evaluator = evaluator.select(np.flatnonzero(split.members))
    history, start = evaluator.cohort.history, split.evidence.start
    search_end = history.date_of(split.search_end)
    # All of the last epoch's finalists go back in the pool, so the search cannot tell which won.
    earlier = [r for r in context.records if r.search_end <= search_end and not r.per_sku]
    carried = [f.proposal for r in earlier[-1:] for f in r.contenders if not f.incumbent]
    held_out = search_end, history.date_of(history.periods)
    seeds = seeds_from(context.library, history.period, held_out, carried)
    walks = [Walk(fit, start) for fit in (reference_fit(context.reference), Refit(untuned, {}, 0))]
    with evaluator.meanwhile(partial(walk_forward, evaluator, walks, split)) as walked:
        search = run_search(evaluator, context, split.search_end, [*carried, *seeds.proposals])
        replays = walked()
    # An incumbent that was searched for on days now held out can be neither trusted nor tested.
    seen = any(record.search_end > search_end for record in context.records[-1:])
    in_use = None if seen else context.incumbent.rule
    is_incumbent = bool(context.incumbent.certificate) or context.gate.name == "none"
    finalists = shortlisted(
        search, evaluator, split.search_end, untuned, in_use if is_incumbent else None
    )
    # Of two rules that are as good, the one in use goes first.
    finalists = dict(sorted(finalists.items(), key=lambda its: not its[1].is_of(in_use)))
    return Shortlist(evaluator, split, seeds, search, finalists, *replays)


def decide_for_cohort(everyone: Cohort, context: Context, found: Shortlist | None) -> Decision:
    if found is None:
        needed = everyone.calendar.words(periods_to_certify(everyone))
        reason = f"too little history to certify anything: the gate needs at least {needed}"
        return _with_untuned(Decision.for_none(everyone.skus, reason), everyone, context)
    evaluator, split, search = found.evaluator, found.split, found.search
    cohort, history = evaluator.cohort, evaluator.cohort.history
    tickets = Tickets(context.records, history.date_of(split.held_out.start))
    finalists = _ticketed(found, tickets)
    starts = dict.fromkeys(finalists, split.evidence.start) | {
        id: max(history.period_of(its.ticket.since), split.evidence.start)
        for id, its in finalists.items()
        if its.ticket
    }
    fits = {
        id: Refit(its.proposal, its.ticket.values if its.ticket else {}, starts[id])
        for id, its in finalists.items()
    }
    walks = {id: Walk(fits[id], starts[id], found.untuned.orders) for id in fits if id != UNTUNED}
    progress = partial(context.progress, f"Replaying held-out {cohort.calendar.plural}")
    walked = walk_forward(evaluator, [*walks.values()], split, progress)
    replays = {UNTUNED: found.untuned, **dict(zip(walks, walked, strict=True))}
    scenario = scenario_of(evaluator, split)
    entries = _entries(replace(found, finalists=finalists), replays, starts, context)
    evidence = Evidence(
        cohort=cohort,
        window=scenario.window,
        scored_from=split.evidence.start,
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
    frozen = _for_review(finalists, fits, certificate, search)
    record = EpochRecord(today, search_end, start, False, frozen, tickets.issued)
    decision = Decision(search, (certificate,), reasons=reasons, record=record, warnings=warnings)
    if certificate.best is None:
        return decision
    best, chosen = fits[certificate.best.policy_id], entries[certificate.best.policy_id]
    forecaster = _forecaster_to_compare(best.proposal, search)
    simple = Refit(comparator(evaluator, forecaster), {}, chosen.since)
    walk = Walk(simple, chosen.since, found.untuned.orders)
    with evaluator.meanwhile(partial(walk_forward, evaluator, [walk], split)) as compared:
        kept = context.incumbent if chosen.incumbent else Incumbent()
        decision = _deploy(decision, evaluator, best, found.reference, kept)
        (simpler,) = compared()
    if certificate.policy_id:
        decision = _with_untuned(decision, everyone, context)
    scenario = replace(scenario, scored_from=first_scored(cohort, chosen.since))
    orders = ArmOrders(scenario, found.reference.orders, chosen.orders, simpler.orders)
    return replace(decision, arms=orders, forecaster=forecaster)


def _ticketed(found: Shortlist, tickets: Tickets) -> dict[str, Finalist]:
    rivals = {c.id: found.seeds.rivals_of(c.proposal, c.round) for c in found.search.candidates}
    # An incumbent without a ticket was chosen with these days in view, so all that it beat count.
    rivals[INCUMBENT] = max(tickets.issued, 1)
    scores = {c.proposal.pair: c.score for c in found.search.candidates}
    finalists = dict(found.finalists)
    # The best tickets go to those that did best on the search days.
    for id in sorted(finalists, key=lambda id: scores.get(finalists[id].proposal.pair, np.inf)):
        if id not in SIMPLE:
            ticket = tickets.of(finalists[id].proposal, finalists[id].values, rivals.get(id, 1))
            finalists[id] = replace(finalists[id], ticket=ticket)
    return finalists


def _entries(
    found: Shortlist, replays: Mapping[str, Replay], starts: Mapping[str, int], context: Context
) -> dict[str, Entry]:
    """The finalists that did not fail."""
    unmatched, entries = list(found.reference.failures), {}
    for id, finalist in found.finalists.items():
        # Service targets were priced for a tuned rule, and another would serve another share.
        if replays[id].failures or (
            id.startswith(UNTUNED) and found.evaluator.cohort.targets.any()
        ):
            continue
        # Where the reference itself failed there is nothing to compare with, and so no gain.
        replays[id].orders[unmatched] = found.reference.orders[unmatched]
        entries[id] = Entry(
            id,
            replays[id].orders,
            fallback=id in SIMPLE and not context.reference,
            chosen_among=finalist.ticket.among if finalist.ticket else SIMPLE_AMONG,
            incumbent=finalist.incumbent,
            since=starts[id],
        )
    return entries


def _with_untuned(decision: Decision, everyone: Cohort, context: Context) -> Decision:
    """With no reference named, a SKU that the gate has not judged takes the untuned rule."""
    if context.reference:
        return decision
    rule, vetoed = untuned_rule(everyone), {s for c in decision.certificates for s in c.vetoed}
    policy = FittedPolicy(rule.source, rule.proposer, {})
    left = [sku for sku in everyone.skus if sku not in decision.passed and sku not in vetoed]
    reasons = {sku: f"{decision.reasons[sku]}; {wording.FALLBACK}" for sku in left}
    return replace(
        decision,
        passed={**decision.passed, **dict.fromkeys(left, policy)},
        reasons={**decision.reasons, **reasons},
        unproven=decision.unproven | set(left),
    )


def _forecaster_to_compare(best: Proposal, search: SearchResult) -> str:
    """The policy's own, or the search's choice if the policy reads no forecast."""
    proposals = (best, *(candidate.proposal for candidate in search.ranked()))
    return next((p for p in proposals if reads_forecast(Policy.parse(p.source))), best).forecaster


def _for_review(
    finalists: Mapping[str, Finalist],
    fits: Mapping[str, Refit],
    certificate: Certificate,
    search: SearchResult,
) -> tuple[Finalist, ...]:
    """The next search is given only what this one found, and cannot tell what was deployed."""
    cost, found = certificate.reference_cost, {c.proposal for c in search.candidates}
    lowers = {b.policy_id: b.lower / cost for b in certificate.considered if cost}
    hidden = {id for id, its in finalists.items() if id == INCUMBENT or its.proposal not in found}
    return tuple(
        Finalist(its.proposal, fits[id].values, lowers.get(id), id in hidden, its.ticket)
        for id, its in finalists.items()
    )


def _deploy(
    decision: Decision, evaluator: Evaluator, fit: Refit, reference: Replay, incumbent: Incumbent
) -> Decision:
    """Tune the best finalist on all the days there are, and give it to the SKUs it passed for.

    `incumbent` is empty unless that finalist is the incumbent.
    """
    (certificate,), cohort = decision.certificates, evaluator.cohort
    skus, (policies, failures) = cohort.skus, fit(replace(evaluator, thorough=True), cohort.periods)
    fitted = {sku: policies[row] for row, sku in enumerate(skus) if row not in failures}
    if certificate.policy_id is None:
        return replace(decision, leading=fitted)
    barred, reasons = {}, dict(decision.reasons)
    basis = incumbent.certificate if certificate.verdict != "certified" else None
    if basis:
        age = cohort.periods - 1 - cohort.history.period_of(basis.last_day)
        reasons |= dict.fromkeys(skus, wording.kept(basis, age))
        uncovered = "the certificate on which the others' policy is kept does not cover it"
        barred = dict.fromkeys(set(skus) - set(incumbent.policies), uncovered)
    elif wording.is_fallback(certificate):
        reasons |= dict.fromkeys(skus, f"{wording.explain(certificate)}; {wording.FALLBACK}")
    against = f"its own held-out {cohort.calendar.plural} are clearly against the policy"
    barred |= dict.fromkeys(certificate.vetoed, against)
    barred |= {skus[row]: f"the reference failed: {why}" for row, why in reference.failures.items()}
    name = Policy.parse(fit.proposal.source).name
    barred |= {skus[row]: f"{name} failed: {why}" for row, why in failures.items()}
    passed = {sku: policy for sku, policy in fitted.items() if sku not in barred}
    unproven = frozenset(passed if wording.is_fallback(certificate) and not basis else ())
    decision = replace(decision, passed=passed, unproven=unproven, leading=fitted)
    return replace(decision, reasons=reasons | barred, kept_on=basis)
