"""What an epoch decides, and what it leaves for the next one. All of it is plain data."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, Self

from invevolve.cohort.forecast import GroupSales, SharedModel, SkuModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import Supplier
from invevolve.cohort.supply import SupplierRecord, SupplierReport
from invevolve.cohort.terms import Terms
from invevolve.forecasters.groups import group_sales
from invevolve.gate.certificate import Certificate
from invevolve.gate.shift_margin import Observation
from invevolve.options import Period
from invevolve.replay.term_forecasts import OF_TERMS
from invevolve.replay.tuning import FittedPolicy, Proposal
from invevolve.search.loop import SearchResult
from invevolve.search.pool import TRUSTED_PROPOSERS

Status = Literal["certified", "reference", "skipped", "uncertified"]


@dataclass(frozen=True)
class SkuResult:
    """What one SKU orders by, and why. A skipped SKU has no policy.

    "uncertified" means deployed with the gate off, or as a simple rule where no reference was
    named. `best_uncertified` is the strongest candidate where the reference stays; it is there to
    be read, and is never used for an order. Nor is `comparator`, which is forecast plus safety
    stock. `models` has their forecasters' numbers. SKUs with one `group` share their
    `past_group_demand`.
    """

    sku: str
    status: Status
    reason: str
    terms: Terms
    first_date: date
    deployed: FittedPolicy | None = None
    reference: FittedPolicy | None = None
    best_uncertified: FittedPolicy | None = None
    comparator: FittedPolicy | None = None
    models: Mapping[str, SkuModel] = field(default_factory=dict)
    group: int = 0
    supplier: str = ""
    unit_cost: float = 0.0
    target_fill_rate: float = 0.0
    cycle: int = 0

    @property
    def switched(self) -> bool:
        return self.status in ("certified", "uncertified")

    def on_reference(self, reason: str) -> Self:
        if not self.switched:
            return self
        return replace(self, status="reference", reason=reason, deployed=self.reference)


@dataclass(frozen=True)
class Ticket:
    """A finalist's place in the gate, for as long as the cohort lives.

    Its evidence adds up from `since`, when it had these `values`, on one part in `among` of the
    error rate.
    """

    since: date
    among: int
    values: Mapping[str, float]


@dataclass(frozen=True)
class Finalist:
    """A policy kept for review, with the lower bound of its saving if the cohort gate gave one.

    In a record, `incumbent` marks one that the search did not find, and will not be given.
    """

    proposal: Proposal
    values: Mapping[str, float]
    lower: float | None = None
    incumbent: bool = False
    ticket: Ticket | None = None

    def is_of(self, rule: Proposal | None) -> bool:
        return rule is not None and rule.pair == self.proposal.pair


@dataclass(frozen=True)
class EpochRecord:
    """`observations` is filled in by a later epoch, once the days after `as_of` are known.

    `finalists_so_far` counts the tickets that the cohort has issued.
    """

    as_of: date
    search_end: date
    evidence_start: date
    per_sku: bool
    contenders: tuple[Finalist, ...]
    finalists_so_far: int
    observations: tuple[Observation, ...] = ()


@dataclass(frozen=True)
class Incumbent:
    """What was deployed as an epoch began: the SKUs off the reference, and what allowed that."""

    policies: Mapping[str, FittedPolicy] = field(default_factory=dict)
    terms: Mapping[str, Terms] = field(default_factory=dict)
    certificate: Certificate | None = None
    premises: str = ""

    @property
    def rule(self) -> Proposal | None:
        """The rule and forecaster that most of those SKUs have."""
        return _commonest(self.policies.values())


@dataclass(frozen=True)
class ArmCosts:
    """Costs per SKU-period on the gate's days, and the share of demand that the policy served.

    `waste` is the policy's, in units per SKU-period.
    """

    reference_cost: float
    forecast_cost: float
    policy_cost: float
    fill_rate: float
    waste: float = 0.0
    reference_waste: float = 0.0


@dataclass(frozen=True)
class EpochResult:
    """The deployment from `as_of` on. `records` holds recent epochs, oldest first.

    `shared` and `states` hold, by forecaster, what is not stored with each SKU. `kept_on` is the
    earlier certificate on which an incumbent stays, and `premises` a digest of the settings that a
    certificate depends on. `gains` has what the deployment saved on recent ISO dates.
    `suppliers` has the records that orders go by until they are given receipts of their own,
    and `supplier_terms` likewise. `patience` is the `Buyer`'s, as tuned, and `longest_cover`
    the `Buying`'s.
    """

    as_of: date
    known_ahead: tuple[str, ...]
    skus: tuple[SkuResult, ...]
    certificates: tuple[Certificate, ...]
    search: SearchResult
    records: tuple[EpochRecord, ...]
    warnings: tuple[str, ...]
    infer_stock_outs: bool = False
    period: Period = "day"
    shared: Mapping[str, SharedModel] = field(default_factory=dict)
    states: Mapping[str, str] = field(default_factory=dict)
    comparison: ArmCosts | None = None
    target_fill_rate: float | None = None
    inherited: Incumbent | None = None
    kept_on: Certificate | None = None
    premises: str = ""
    gains: Mapping[str, float] = field(default_factory=dict)
    rolled_back_on: date | None = None
    suppliers: Mapping[str, SupplierRecord] = field(default_factory=dict)
    supplier_reports: tuple[SupplierReport, ...] = ()
    supplier_terms: Mapping[str, Supplier] = field(default_factory=dict)
    patience: float = 1.0
    longest_cover: int = 0

    @property
    def basis(self) -> Certificate | None:
        """The cohort's certificate on which its deployed policy rests, be it new or old."""
        if not any(sku.status == "certified" for sku in self.skus):
            return None
        return self.kept_on or next((c for c in self.certificates if c.sku is None), None)

    def incumbent_on(self, today: date) -> Incumbent:
        """What an epoch on that day starts from."""
        if today < self.as_of:
            return Incumbent()
        if today == self.as_of and self.inherited is not None:
            return self.inherited
        terms = {sku.sku: sku.terms for sku in self._leading}
        policies = {sku.sku: sku.deployed for sku in self._leading if sku.deployed}
        return Incumbent(policies, terms, self.basis, self.premises)

    @property
    def rule(self) -> Proposal | None:
        """What the gate put in place of the reference, if anything."""
        return _commonest(sku.deployed for sku in self._leading if sku.deployed)

    @property
    def shown(self) -> Proposal | None:
        """The rule whose forecast pages show. The comparator shares all of it but its own terms."""
        if (rule := self.rule) and rule.forecaster.startswith(OF_TERMS):
            return rule
        return _commonest(sku.comparator for sku in self.skus if sku.comparator)

    @property
    def _leading(self) -> list[SkuResult]:
        """The certified SKUs or, if there are none, the others that are off the reference."""
        certified = [sku for sku in self.skus if sku.status == "certified"]
        return certified or [sku for sku in self.skus if sku.switched]

    def groups_in(self, sales: SalesHistory, skus: Sequence[str]) -> GroupSales | None:
        """The epoch's own groups, whatever the item table says now."""
        numbers = {sku.sku: sku.group for sku in self.skus if sku.deployed}
        return group_sales(sales, numbers, skus, self.known_ahead)

    def shared_by(self, forecaster: str) -> SharedModel:
        return self.shared.get(forecaster, SharedModel())

    def draws_on(self, policy: FittedPolicy, member: str) -> bool:
        """Whether that forecaster has a share in the policy's forecast."""
        return bool(self.shared_by(policy.forecaster).members.get(member))

    @property
    def has_generated_code(self) -> bool:
        """Whether a model wrote any policy that an order or a later epoch would run."""
        proposers = {sku.deployed.proposer for sku in self.skus if sku.deployed}
        proposers |= {c.proposal.proposer for record in self.records for c in record.contenders}
        proposers |= {p.proposer for p in (self.inherited or Incumbent()).policies.values()}
        return not proposers <= set(TRUSTED_PROPOSERS)

    def rolled_back(self, reason: str) -> Self:
        """The same epoch with every SKU on the reference, and so with no incumbent."""
        skus = tuple(sku.on_reference(reason) for sku in self.skus)
        return replace(self, skus=skus, inherited=None, kept_on=None, gains={})


def _commonest(policies: Iterable[FittedPolicy]) -> Proposal | None:
    rules = Counter((p.source, p.proposer, "", p.forecaster) for p in policies)
    return next((Proposal(*rule) for rule, _ in rules.most_common(1)), None)
