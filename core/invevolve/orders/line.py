"""One line of a purchase list, and the reasons for which a buyer should look at it."""

import datetime
from dataclasses import dataclass
from typing import Literal, NamedTuple

from invevolve.replay.tuning import FittedPolicy

Flag = Literal[
    "unanswered",
    "fallback",
    "large",
    "stock-out",
    "minimum",
    "overdue",
    "expiry",
    "overstock",
    "dormant",
    "stand-in",
    "terms",
    "old-count",
]
FLAGS: dict[Flag, str] = {
    "unanswered": "no order could be worked out",
    "fallback": "the policy failed",
    "large": "far above the usual order",
    "stock-out": "runs out before an order can arrive",
    "minimum": "needed, but the supplier's minimum cannot be met",
    "overdue": "a delivery is overdue",
    "expiry": "more stock than can sell before it expires",
    "overstock": "far more stock than it needs",
    "dormant": "has stopped selling",
    "stand-in": "ordered by the stand-in, uncertified",
    "terms": "terms changed since the policy was tuned",
    "old-count": "the stock count is old",
}
"""What each means, the most pressing first."""


@dataclass(frozen=True)
class Remark:
    """A part of a line's reason. With a flag, it calls for a look."""

    text: str
    flag: Flag | None = None


class Working(NamedTuple):
    """Why this quantity: demand - lost + safety_stock - on_hand - on_order + rounding + top_up.

    `demand` is that until the next order can arrive, of which `lost` comes before this one can.
    `rounding` is for packs and limits. `top_up` is for the supplier, and negative if the line waits.
    """

    demand: float
    lost: float
    safety_stock: float
    on_hand: float
    on_order: float
    rounding: float
    top_up: float


@dataclass(frozen=True)
class OrderLine:
    """`order` is None where no order could be worked out; `reason` then says why.

    `days_of_cover` is how long the stock, the deliveries counted and this order last, in days
    whatever the table's period. `forecast` is what the policy was told of today and each period
    until the next order can arrive. `epoch` names the one that was asked, and `policy` is what
    gave the order, if a policy did. `freight` is the line's share of its supplier's, and
    `purchase_order` says why that supplier's order goes or waits.
    """

    sku: str
    date: datetime.date
    order: int | None
    status: str
    reason: str
    flags: tuple[Flag, ...] = ()
    supplier: str = ""
    packs: int | None = None
    value: float | None = None
    arrives_on: datetime.date | None = None
    days_of_cover: float | None = None
    forecast: tuple[float, ...] | None = None
    epoch: str = ""
    policy: FittedPolicy | None = None
    working: Working | None = None
    freight: float | None = None
    purchase_order: str = ""


def quantity_text(quantity: float) -> str:
    """
    >>> quantity_text(1234567.0), quantity_text(0.126)
    ('1234567', '0.13')
    """
    return f"{quantity:.2f}".rstrip("0").rstrip(".")
