"""The paper's gates: each SKU is screened on its own, on the days that the search used."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.forecast import PLAIN
from invevolve.deployment.result import EpochRecord, Finalist
from invevolve.epoch.context import Context
from invevolve.epoch.decision import ArmOrders, Decision
from invevolve.epoch.reference import comparator
from invevolve.epoch.searching import incumbent_orders, run_search
from invevolve.gate.certificate import Certificate
from invevolve.gate.evidence import INCUMBENT, Entry, Evidence
from invevolve.gate.wording import explain
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import SAMPLE_SIZE, FittedPolicy, SkuPolicies
from invevolve.search.library import seeds_from
from invevolve.search.proposals import Candidate
from invevolve.shop.scenario import Scenario

_KEPT_FOR_REVIEW = 3
_REFERENCE = "reference"


def decide_per_sku(evaluator: Evaluator, context: Context, reference: SkuPolicies) -> Decision:
    cohort = evaluator.cohort
    window, history = evaluator.window(cohort.periods), cohort.history
    # These gates hold no days out, and their certificates are screens for that reason.
    seeds = seeds_from(context.library, history.period, (date.max, date.max))
    search = run_search(
        evaluator, context, cohort.periods, seeds.proposals, context.incumbent.policies
    )
    scenario = Scenario.warmed(cohort, cohort.rows, window)
    reference_orders = evaluator.replay(reference, scenario.window, scenario.opening).orders
    best_orders = reference_orders.copy()
    certificates: list[Certificate] = []
    best: dict[str, FittedPolicy] = {}
    # Every candidate's orders are evidence, so a large cohort goes to the certifier in parts.
    for start in range(0, len(cohort.skus), SAMPLE_SIZE):
        context.progress("Screening SKUs", start, len(cohort.skus))
        rows = cohort.rows[start : start + SAMPLE_SIZE]
        part = _Part(evaluator.select(rows), context, [reference[row] for row in rows])
        for row, certificate in enumerate(part.certify(search.candidates, reference_orders[rows])):
            certificates.append(certificate)
            if certificate.best and (found := part.fitted(certificate.best.policy_id, row)):
                best[cohort.skus[start + row]] = found
                best_orders[start + row] = part.orders[certificate.best.policy_id][row]

    baselines = [c for c in search.candidates if c.round == 0]
    leaders = [c for c in search.ranked() if c.round > 0][:_KEPT_FOR_REVIEW]
    today, first_date = (
        cohort.history.date_of(period) for period in (cohort.periods, window.start)
    )
    contenders = tuple(Finalist(c.proposal, c.values) for c in baselines + leaders)
    forecaster = max((c.proposal.forecaster for c in search.candidates), key=PLAIN.__ne__)
    simple = evaluator.tune(comparator(evaluator, forecaster), cohort.periods)
    by_sku = dict(zip(cohort.skus, certificates, strict=True))
    return Decision(
        search=search,
        certificates=tuple(certificates),
        passed={sku: policy for sku, policy in best.items() if by_sku[sku].policy_id},
        leading=best,
        reasons={sku: explain(certificate) for sku, certificate in by_sku.items()},
        record=EpochRecord(today, today, first_date, True, contenders, context.finalists_so_far),
        arms=ArmOrders(scenario, reference_orders, best_orders, simple.replay.orders),
        forecaster=forecaster,
        warnings=seeds.warnings,
    )


class _Part:
    """Some of the SKUs, with every policy of the pool tuned and replayed on them."""

    def __init__(self, evaluator: Evaluator, context: Context, reference: SkuPolicies) -> None:
        self.evaluator, self.context, self.reference = evaluator, context, reference
        self.orders: dict[str, Floats] = {}
        self._policy_sets: dict[str, Sequence[FittedPolicy | None]] = {}

    def fitted(self, id: str, row: int) -> FittedPolicy | None:
        return self._policy_sets[id][row]

    def certify(self, pool: Sequence[Candidate], reference_orders: Floats) -> list[Certificate]:
        evaluator, context, cohort = self.evaluator, self.context, self.evaluator.cohort
        window = evaluator.window(cohort.periods)
        scenario = Scenario.warmed(cohort, cohort.rows, window)
        if context.reference is not None:
            self.orders[_REFERENCE] = reference_orders
            self._policy_sets[_REFERENCE] = [None] * len(cohort.skus)
        if in_use := context.incumbent.policies:
            self.orders[INCUMBENT] = incumbent_orders(evaluator, in_use, self.reference, scenario)
            self._policy_sets[INCUMBENT] = [in_use.get(s) for s in cohort.skus]
        fallbacks = {*self.orders, *(c.id for c in pool if c.round == 0)}
        tunings = evaluator.each(
            lambda c: evaluator.tune(c.proposal, cohort.periods, fixed=c.values), pool
        )
        for candidate, tuning in zip(pool, tunings, strict=True):
            failed = np.isin(cohort.rows, list(tuning.replay.failures))
            self.orders[candidate.id] = np.where(
                failed[:, None], reference_orders, tuning.replay.orders
            )
            self._policy_sets[candidate.id] = [
                None if failed[row] else tuning.fitted(row) for row in range(len(failed))
            ]
        evidence = Evidence(
            cohort=cohort,
            window=scenario.window,
            scored_from=window.start,
            opening=scenario.opening,
            reference_orders=reference_orders,
            entries=tuple(Entry(id, orders, id in fallbacks) for id, orders in self.orders.items()),
            gate=context.gate,
            shift_margins=context.shift_margins(cohort, window),
            held_out=False,
            rounds=context.options.rounds,
        )
        return context.seams.certifier.certify(evidence)
