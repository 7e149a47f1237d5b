"""A cohort at one moment: its sales and policies, and what each SKU orders by."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from cachetools import LRUCache, cached

from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import buyer_of
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.gate.certificate import Certificate
from invevolve.options import MAX_LEAD_TIME
from invevolve.orders.desk import Desk, Source
from invevolve.orders.overrides import Override
from invevolve.replay.trials import PolicyRunner
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.cohorts.rollout import with_mates
from invevolve_services.limits import MAX_MESSAGE_BYTES

# A SKU's policies take about as much memory as this many numbers.
_VALUES_PER_SKU = 500
_DATES_KEPT = 2


@dataclass(frozen=True, eq=False)
class Policies:
    """An epoch's result, by SKU."""

    epoch_id: str
    result: EpochResult

    @cached_property
    def decided(self) -> dict[str, SkuResult]:
        return {sku.sku: sku for sku in self.result.skus}

    def certificate(self, sku: SkuResult) -> Certificate | None:
        if not sku.deployed:
            return None
        own = (c for c in self.result.certificates if c.sku in (sku.sku, None))
        return (
            self.result.kept_on
            if sku.status == "certified" and self.result.kept_on
            else next(own, None)
        )


def joint_suppliers(result: EpochResult, history: SalesHistory) -> dict[str, str]:
    """By SKU, for those whose supplier takes one joint order."""
    if not (result.supplier_terms or history.suppliers):
        return {}
    buyer = buyer_of(result, history)
    joint = {name for name, supplier in buyer.suppliers.items() if supplier.is_joint}
    return {sku: name for sku in history.known_skus if (name := buyer.of(sku).supplier) in joint}


def covered_by(result: EpochResult) -> list[str]:
    return [sku.sku for sku in result.skus if sku.deployed]


class Desks:
    """The desk for each date that is asked for. It outlives a change of rollout or override."""

    def __init__(
        self,
        cohort: CohortRecord,
        history: SalesHistory,
        epochs: Mapping[str, Policies],
        runner: PolicyRunner,
    ) -> None:
        results = {name: policies.result for name, policies in epochs.items()}
        terms = cohort.settings.terms_in_force
        periods = history.periods + sum(values.shape[1] for values in history.features.values())
        terms_kept = (
            len(shared.terms) for its in results.values() for shared in its.shared.values()
        )
        periods += max(terms_kept, default=0) * (history.periods + 2 * history.calendar.year)
        # As many SKUs as fill half a message to the sandbox.
        at_once = max(MAX_MESSAGE_BYTES // 2 // (8 * (periods + 2 * MAX_LEAD_TIME)), 1)

        @cached(LRUCache(_DATES_KEPT), condition=threading.Condition())
        def on(today: date | None) -> Desk:
            return Desk(results, history, runner, terms, today, at_once)

        self.on = on


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`epochs` has the live one, or the latest if none is live yet, and then any incumbent."""

    cohort: CohortRecord
    history: SalesHistory
    epochs: Mapping[str, Policies]
    overrides: Mapping[str, Override]
    desks: Desks

    @property
    def leading(self) -> Policies | None:
        return next(iter(self.epochs.values()), None)

    def is_on_trial(self, sku: str) -> bool:
        """Whether the live epoch's policy is only shown, beside the one that orders."""
        rollout = self.cohort.ordering
        return rollout is not None and rollout.share < 1 and sku not in self._members

    def source(self, sku: str) -> Source:
        cohort, epoch = self.cohort, next(iter(self.epochs))
        if (rollout := cohort.ordering) is None:
            why = cohort.rollback and f"rolled back: {cohort.rollback.reason}"
            return Source(epoch, why or "no epoch has been approved yet")
        if not self.is_on_trial(sku):
            return Source(epoch)
        if sku in self._with_incumbent:
            return Source(rollout.incumbent)
        why = "the rollout has not reached it" if rollout.share else "the cohort runs in shadow"
        return Source(epoch, why)

    def in_use(self, sku: str) -> tuple[Policies, SkuResult] | None:
        """The epoch that orders for a SKU, and its decision as that stands."""
        if not self.epochs:
            return None
        source, override = self.source(sku), self.overrides.get(sku)
        why = override.text if override and override.kind == "reference" else source.on_reference
        if (decided := (policies := self.epochs[source.epoch]).decided.get(sku)) is None:
            return None
        return policies, decided.on_reference(why) if why else decided

    @cached_property
    def joint(self) -> Mapping[str, str]:
        return joint_suppliers(self.leading.result, self.history) if self.leading else {}

    @cached_property
    def _with_incumbent(self) -> frozenset[str]:
        """One epoch settles a purchase order, also for a SKU on it that it has no policy for."""
        assert self.cohort.ordering is not None
        incumbent = self.epochs.get(self.cohort.ordering.incumbent)
        return with_mates(covered_by(incumbent.result) if incumbent else (), self.joint)

    @cached_property
    def _members(self) -> frozenset[str]:
        rollout = self.cohort.ordering
        assert rollout is not None
        covered = covered_by(self.epochs[rollout.epoch].result)
        return rollout.members(covered, rollout.share, self.joint)

    @property
    def size(self) -> int:
        history, epochs = self.history, self.epochs.values()
        policies = sum(len(p.result.skus) for p in epochs) * _VALUES_PER_SKU
        return history.demand.size * (1 + len(epochs) + len(history.features)) + policies
