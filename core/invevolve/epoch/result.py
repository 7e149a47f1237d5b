"""What an epoch decides, and what it leaves for the next one. All of it is plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

from invevolve.cohort.terms import Terms
from invevolve.forecasters.feature_model import SkuModel
from invevolve.gate.certificate import Certificate
from invevolve.gate.shift_margin import Observation
from invevolve.replay.evaluator import FittedPolicy
from invevolve.seams import Proposal
from invevolve.search.loop import SearchResult

Status = Literal["certified", "reference", "skipped", "uncertified"]
TRUSTED_PROPOSERS = ("baseline", "builtin", "user")


@dataclass(frozen=True)
class SkuResult:
    """What one SKU orders by, and why. A skipped SKU has no policy.

    "uncertified" means deployed with the gate off. `best_uncertified` is the strongest candidate
    where the reference stays; it is there to be read, and is never used for an order.
    """

    sku: str
    status: Status
    reason: str
    terms: Terms
    first_date: date
    deployed: FittedPolicy | None = None
    reference: FittedPolicy | None = None
    best_uncertified: FittedPolicy | None = None
    model: SkuModel | None = None

    @property
    def switched(self) -> bool:
        return self.status in ("certified", "uncertified")


@dataclass(frozen=True)
class Finalist:
    """A policy kept for review, with the lower bound of its saving if the cohort gate gave one."""

    proposal: Proposal
    values: Mapping[str, float]
    lower: float | None = None
    incumbent: bool = False


@dataclass(frozen=True)
class EpochRecord:
    """`observations` is filled in by a later epoch, once the days after `as_of` are known."""

    as_of: date
    search_end: date
    evidence_start: date
    per_sku: bool
    contenders: tuple[Finalist, ...]
    finalists_so_far: int
    observations: tuple[Observation, ...] = ()


@dataclass(frozen=True)
class EpochResult:
    """The deployment from `as_of` on. `records` holds recent epochs, oldest first."""

    as_of: date
    known_ahead: tuple[str, ...]
    skus: tuple[SkuResult, ...]
    certificates: tuple[Certificate, ...]
    search: SearchResult
    records: tuple[EpochRecord, ...]
    warnings: tuple[str, ...]
    infer_stock_outs: bool = False

    @property
    def holds_generated_code(self) -> bool:
        """Whether a model wrote any policy that an order or a later epoch would run."""
        proposers = {sku.deployed.proposer for sku in self.skus if sku.deployed}
        proposers |= {c.proposal.proposer for record in self.records for c in record.contenders}
        return not proposers <= set(TRUSTED_PROPOSERS)

    def rolled_back(self, reason: str) -> Self:
        """The same epoch with every SKU on the reference, and so with no incumbent."""
        skus = tuple(
            replace(sku, status="reference", reason=reason, deployed=sku.reference)
            if sku.switched
            else sku
            for sku in self.skus
        )
        return replace(self, skus=skus)
