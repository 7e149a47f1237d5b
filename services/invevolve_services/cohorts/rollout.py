"""Which of a cohort's SKUs order by its live epoch, and what the others order by."""

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self


@dataclass(frozen=True)
class Rollout:
    """The SKUs outside the share order by `incumbent`, or by the reference if that is empty.

    Each of `steps` is a date and the share from then on: 0 in shadow, and 1 once it is complete.
    `stepped_on` is when the share last changed, and `stopped_on` when it was rolled back. `trial`
    has, by date, what the SKUs on trial would have cost without the epoch, and with it.
    """

    epoch: str
    steps: list[tuple[str, float]]
    incumbent: str = ""
    seed: str = ""
    stepped_on: str = ""
    stopped_on: str = ""
    trial: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def begun(cls, epoch: str, today: str, share: float, incumbent: str = "") -> Self:
        return cls(epoch, [(today, share)], incumbent if share < 1 else "", epoch, today)

    @property
    def share(self) -> float:
        return self.steps[-1][1]

    @property
    def deployed_on(self) -> str:
        return self.steps[0][0]

    @property
    def is_staged(self) -> bool:
        return 0 < self.share < 1

    def share_on(self, when: str) -> float:
        return next((share for since, share in self.steps[::-1] if since <= when), self.steps[0][1])

    def stepped(self, today: str, share: float) -> Self:
        return replace(self, steps=[*self.steps, (today, share)], stepped_on=today, trial={})

    def as_of(self, today: str) -> Self:
        """With nothing dated after `today`, which a retraction has moved back."""
        return replace(
            self,
            steps=[(min(since, today), share) for since, share in self.steps],
            stepped_on=min(self.stepped_on, today),
            stopped_on=min(self.stopped_on, today),
            trial={when: costs for when, costs in self.trial.items() if when < today},
        )

    def members(
        self, skus: Collection[str], share: float, joint: Mapping[str, str] | None = None
    ) -> frozenset[str]:
        """A random share of the SKUs, which holds every smaller share, in whole purchase orders.

        `joint` has the supplier of each SKU that shares one, be it among the `skus` or new.
        """
        joint = joint or {}

        def lot(sku: str) -> bytes:
            return hashlib.sha256((self.seed + joint.get(sku, sku)).encode()).digest()

        drawn = sorted(skus, key=lot) if 0 < share < 1 else list(skus)
        return with_mates(drawn[: math.ceil(round(share * len(drawn), 6))], joint)


def with_mates(skus: Collection[str], joint: Mapping[str, str]) -> frozenset[str]:
    """Those SKUs, and all that share a purchase order with one of them."""
    suppliers = {joint[sku] for sku in skus if sku in joint}
    return frozenset(skus).union(sku for sku, name in joint.items() if name in suppliers)
