"""The cohort gate: freeze a few finalists, then walk them forward through held-out days."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from invevolve.cohort import Window
from invevolve.epoch.decision import INCUMBENT, Context, Decision, Trace, explain, run_search
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.result import EpochRecord, Finalist
from invevolve.epoch.split import Split, days_to_certify, hold_out
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import Entry, Evidence
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator, SkuPolicies, fit_window
from invevolve.replay.simulation.accounting import account
from invevolve.replay.simulation.scenario import Scenario
from invevolve.seams import Candidate, Replay

FINALISTS = 3
_NEW_SHARE = 0.25
Fit = Callable[[int], tuple[SkuPolicies, dict[int, str]]]
"""Tunes on the days before the one given; returns a policies, and where the policy failed."""


def decide_for_cohort(evaluator: Evaluator, context: Context) -> Decision:
    everyone, split = evaluator.cohort.skus, hold_out(evaluator.cohort)
    if split is None:
        needed = days_to_certify(evaluator.cohort)
        reason = f"too little history to certify anything: the gate needs {needed} days"
        return Decision(reasons=dict.fromkeys(everyone, reason), warnings=(reason.capitalize(),))
    evaluator = evaluator.select(np.flatnonzero(split.members))
    cohort, settings = evaluator.cohort, context.settings
    search_end = cohort.history.date_of(split.search_end)

    # All of the last epoch's finalists go back in the pool, so the search cannot tell which won.
    earlier = [r for r in context.records if r.search_end <= search_end and not r.per_sku]
    carried = [c.proposal for r in earlier[-1:] for c in r.contenders if not c.incumbent]
    search = run_search(evaluator, context, split.search_end, carried)
    finalists = {c.id: Finalist(c.proposal, c.values) for c in _finalists(search.ranked())}
    frozen = context.finalists_so_far + len(finalists)
    if incumbent := _incumbent(context, earlier):
        finalists[INCUMBENT] = incumbent

    scenario = Scenario.warmed(cohort, cohort.rows, split.held_out)
    fits = {id: _Refit(evaluator, finalist, split.search_end) for id, finalist in finalists.items()}
    arms: list[Fit] = [partial(fit_reference, evaluator, settings.reference), *fits.values()]
    context.progress("Replaying held-out days", 0, len(fits))
    replays = evaluator.each(lambda fit: _walk_forward(evaluator, fit, split), arms)
    reference, entries, warnings = next(replays), {}, []
    for done, (id, replay) in enumerate(zip(fits, replays, strict=True), 1):
        context.progress("Replaying held-out days", done, len(fits))
        if replay.failures:
            warnings.append(
                f"Finalist {id} failed on held-out days: {min(replay.failures.values())}"
            )
            continue
        # Where the reference itself failed there is nothing to compare with, and so no gain.
        replay.orders[list(reference.failures)] = reference.orders[list(reference.failures)]
        # Earlier gates chose the incumbent with these days in view, so all it beat count too.
        among = max(context.finalists_so_far, 1) if id == INCUMBENT else 1
        entries[id] = Entry(id, replay.orders, id == INCUMBENT, among)
    evidence = Evidence(
        cohort=cohort,
        window=scenario.window,
        scored_from=split.held_out.start,
        opening=scenario.opening,
        reference_orders=reference.orders,
        entries=tuple(entries.values()),
        gate=settings.gate,
        shift_margins=context.shift_margins(evaluator, split.held_out),
        held_out=True,
        rounds=settings.rounds,
    )
    (certificate,) = context.seams.certifier.certify(evidence)

    held_out_start = cohort.history.date_of(split.held_out.start)
    contenders = _contenders(finalists, fits, certificate)
    today = cohort.history.date_of(cohort.days)
    reasons = dict.fromkeys(everyone, "too new, for its lead time, to be part of the evidence")
    reasons |= dict.fromkeys(cohort.skus, explain(certificate))
    decision = Decision(
        search=search,
        certificates=(certificate,),
        reasons=reasons,
        record=EpochRecord(today, search_end, held_out_start, False, contenders, frozen),
        warnings=tuple(warnings),
    )
    if certificate.best is None:
        return decision
    best = certificate.best.policy_id
    trace = Trace.of(scenario, reference.orders, entries[best].orders)
    return _deploy(replace(decision, trace=trace), evaluator, fits[best], reference)


def _finalists(ranked: list[Candidate]) -> list[Candidate]:
    """The best few, always with one rule that has no numbers tuned per SKU if there is any.

    On the days it was tuned on, a level per SKU is a forecast made with hindsight. It can outscore
    every rule that follows demand there, and still lose to them afterwards.
    """
    general = [
        c for c in ranked if all(p.shared for p in Policy.parse(c.proposal.source).parameters)
    ]
    best = ranked[:FINALISTS]
    return [*best[:-1], general[0]] if general and general[0] not in best else best


class _Refit:
    """Tunes one finalist on ever more days, each time starting from its last numbers."""

    def __init__(self, evaluator: Evaluator, finalist: Finalist, tuned_before: int) -> None:
        self.evaluator, self.proposal, self.values = evaluator, finalist.proposal, finalist.values
        self._tuned_before = tuned_before

    def __call__(self, before: int) -> tuple[SkuPolicies, dict[int, str]]:
        days = fit_window(self._tuned_before).days
        today = before == self.evaluator.cohort.days
        # Shared numbers move slowly, so they wait until there is a fair amount of new history.
        due = today or not self.values or before - self._tuned_before > _NEW_SHARE * days
        tuning = self.evaluator.tune(
            self.proposal, before, self.values, None if due else self.values
        )
        self.values = tuning.medians()
        self._tuned_before = before if due else self._tuned_before
        return tuning.policies(), dict(tuning.replay.failures)


def _incumbent(context: Context, earlier: list[EpochRecord]) -> Finalist | None:
    """The incumbent's rule, if it was found before the held-out days. Its numbers saw them."""
    sources = {sku.deployed.source for sku in context.incumbents.values() if sku.deployed}
    if not earlier or earlier[-1] is not context.records[-1]:
        return None
    matches = (c.proposal for c in earlier[-1].contenders if {c.proposal.source} == sources)
    return next((Finalist(proposal, {}, incumbent=True) for proposal in matches), None)


def _walk_forward(evaluator: Evaluator, fit: Fit, split: Split) -> Replay:
    cohort = evaluator.cohort
    scenario = Scenario.warmed(cohort, cohort.rows, split.held_out)
    stock, start, pieces = scenario.opening, scenario.window.start, []
    failures: dict[int, str] = {}
    for block in split.blocks():
        policies, _ = fit(block.start)
        window = Window(start, block.stop)
        replay = evaluator.replay(policies, window, stock)
        ledger = account(cohort, cohort.rows, window, stock, replay.orders)
        stock, start = ledger.closing, block.stop
        pieces.append(ledger.orders)
        failures |= replay.failures
    return Replay(np.hstack(pieces), {}, failures)


def _contenders(
    finalists: dict[str, Finalist], fits: dict[str, _Refit], certificate: Certificate
) -> tuple[Finalist, ...]:
    cost = certificate.reference_cost
    lowers = {b.policy_id: b.lower / cost for b in certificate.considered if cost}
    return tuple(
        replace(finalist, values=fits[id].values, lower=lowers.get(id))
        for id, finalist in finalists.items()
    )


def _deploy(decision: Decision, evaluator: Evaluator, fit: _Refit, reference: Replay) -> Decision:
    """Tune the best finalist on all the days there are, and give it to the SKUs it passed for."""
    (certificate,), skus = decision.certificates, evaluator.cohort.skus
    policies, failures = fit(evaluator.cohort.days)
    fitted = {sku: policies[row] for row, sku in enumerate(skus) if row not in failures}
    held = dict.fromkeys(certificate.vetoed, "its own held-out days are clearly against the policy")
    held |= {skus[row]: f"the reference failed: {why}" for row, why in reference.failures.items()}
    name = Policy.parse(fit.proposal.source).name
    held |= {skus[row]: f"{name} failed: {why}" for row, why in failures.items()}
    passed = {sku: policy for sku, policy in fitted.items() if sku not in held}
    return replace(
        decision,
        passed=passed if certificate.policy_id else {},
        leading=fitted,
        reasons={**decision.reasons, **held},
    )
