"""The inventory model in torch, and layers that give each workspace a network of its own.

Every tensor starts with the workspace, then a batch. Training them side by side is only for speed:
no weight is shared.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

FIRST_DAY = 14
"""Before this day, the running statistics say too little to learn from."""
Act = Callable[[Tensor, Tensor], Tensor]
"""Given days and stocks, returns the orders in units."""


@dataclass(frozen=True, eq=False)
class Shop:
    """A stock is what is on hand after the day's delivery, then the open orders, oldest first."""

    demand: Tensor
    scale: Tensor
    context: Tensor
    lead_time: int
    penalty: float

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        tables = (torch.tensor(arrays[name]).float() for name in ("demand", "scale", "context"))
        return cls(*tables, int(arrays["lead_time"]), float(arrays["penalty"]))

    @property
    def days(self) -> int:
        return self.demand.shape[1]

    def until(self, day: int) -> Self:
        tables = {name: getattr(self, name)[:, :day] for name in ("demand", "scale", "context")}
        return replace(self, **tables)

    def observe(self, days: Tensor, stock: Tensor) -> Tensor:
        surplus = stock / self.scale[:, days, None] - 1
        return torch.cat([surplus, surplus.sum(-1, keepdim=True), self.context[:, days]], -1)

    def step(self, days: Tensor, stock: Tensor, orders: Tensor) -> tuple[Tensor, Tensor]:
        """The day's cost, and the next morning's stock."""
        surplus = stock[..., 0] - self.demand[:, days]
        following = torch.cat([stock[..., 1:], orders[..., None]], -1)
        following[..., 0] += surplus.relu()
        return surplus.relu() + self.penalty * (-surplus).relu(), following

    @torch.no_grad()
    def run(self, act: Act, start: int, opening: Tensor) -> Tensor:
        """The orders from `start` on. `opening` is last night's stock, and each open order."""
        stock = opening[:, None, None].repeat(1, 1, self.lead_time).float()
        stock[..., 0] *= 2
        placed = []
        for day in torch.arange(start, self.days)[:, None]:
            placed.append((act(day, stock).relu() + 0.5).floor())
            stock = self.step(day, stock, placed[-1])[1]
        return torch.cat(placed, 1)


class Dense(nn.Module):
    def __init__(self, workspaces: int, inputs: int, outputs: int, size: float = 1.0) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(workspaces, inputs, outputs) * size / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(workspaces, 1, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, inputs, self.weight)


def perceptron(workspaces: int, inputs: int, width: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        Dense(workspaces, inputs, width, size=0.5),
        nn.ReLU(),
        Dense(workspaces, width, width),
        nn.ReLU(),
        Dense(workspaces, width, outputs, size=0.1),
    )


def descent(network: nn.Module, rate: float, decay: float, steps: int) -> Callable[[Tensor], None]:
    """A function that takes one AdamW step on a loss, at a rate that falls to 0 over `steps`."""
    optimiser = torch.optim.AdamW(network.parameters(), rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)

    def step(loss: Tensor) -> None:
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()

    return step
