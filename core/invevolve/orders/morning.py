"""What every line of one date is worked out from."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.orders.ages import Ages
from invevolve.orders.estimate import Estimator
from invevolve.orders.life import Lives
from invevolve.orders.line import FLAGS, OrderLine, Remark


@dataclass(frozen=True, eq=False)
class Morning:
    """The sales known, and the date that the user gave, if any."""

    sales: SalesHistory
    given: date | None
    today: date

    @cached_property
    def lives(self) -> Lives:
        return Lives(self.sales)

    @cached_property
    def estimator(self) -> Estimator:
        return Estimator(self.sales, self.lives)

    @cached_property
    def ages(self) -> Ages:
        return Ages(self.sales, self.sales.period_of(self.today))

    def line(
        self, sku: str, order: int | None, status: str, *remarks: Remark, **figures: Any
    ) -> OrderLine:
        raised, reason = {r.flag for r in remarks}, "; ".join(r.text for r in remarks)
        flags = tuple(flag for flag in FLAGS if flag in raised)
        return OrderLine(sku, self.today, order, status, reason, flags, **figures)

    def unanswered(self, sku: str, why: str) -> OrderLine:
        return self.line(sku, None, "skipped", Remark(why, "unanswered"))
