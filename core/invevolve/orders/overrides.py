"""A person's word on one SKU, which goes before its policy's."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["reference", "quantity", "retired"]


@dataclass(frozen=True)
class Override:
    """It holds from one ISO date through another, or for good if `until` is empty."""

    kind: Kind
    quantity: float = 0
    since: str = ""
    until: str = ""
    reason: str = ""

    @property
    def text(self) -> str:
        what = {
            "reference": "an operator put it on the reference",
            "quantity": f"an operator fixed its order at {self.quantity:.0f}",
            "retired": "it is retired",
        }[self.kind]
        until = self.until and f" through {self.until}"
        return what + until + (self.reason and f": {self.reason}")
