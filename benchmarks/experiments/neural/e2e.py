"""End-to-end replenishment, after Qi et al. (2023).

The network is taught the order that would have been best in hindsight. A recurrent forecaster
with a loss of its own feeds the ordering layers. Lead times are fixed, so they need no module.
The order's loss is a quantile loss: a squared one would ignore that lost sales cost more.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from benchmarks.experiments.neural.shop import FIRST_DAY, Act, Dense, Shop, descent, perceptron

_MEMORY, _STATE = 7, 6
_FORECAST_QUANTILES = torch.tensor([0.5, 0.9])


@dataclass(frozen=True)
class E2eSettings:
    steps: int = 300
    batch: int = 48
    width: int = 24
    rate: float = 0.01
    decay: float = 1.0
    quantile: float = 0.82
    forecast_weight: float = 0.5


class EndToEnd(nn.Module):
    def __init__(self, shop: Shop, width: int) -> None:
        super().__init__()
        count, _, context = shop.context.shape
        forecasts = (shop.lead_time + 1) * len(_FORECAST_QUANTILES)
        self.cell = Dense(count, _STATE + 1, _STATE)
        self.forecaster = Dense(count, _STATE + context, forecasts, size=0.1)
        self.orderer = perceptron(count, forecasts + shop.lead_time + 1 + context, width, 1)

    def forward(self, shop: Shop, days: Tensor, stock: Tensor) -> tuple[Tensor, Tensor]:
        """The order, and quantiles of demand until it arrives, in usual days of demand."""
        scale = shop.scale[:, days]
        state = torch.zeros(*scale.shape, _STATE)
        for age in range(_MEMORY, 0, -1):
            sold = shop.demand[:, days - age] / scale - 1
            state = self.cell(torch.cat([state, sold[..., None]], -1)).tanh()
        forecast = self.forecaster(torch.cat([state, shop.context[:, days]], -1))
        order = self.orderer(torch.cat([forecast, shop.observe(days, stock)], -1))[..., 0]
        return 1 + order, 1 + forecast.unflatten(-1, (shop.lead_time + 1, -1))


def hindsight_orders(stock: Tensor, demand: Tensor) -> Tensor:
    """The arrival day's demand less what is left by then; below 0 if too much is left."""
    left = torch.zeros(stock.shape[:-1])
    for day in range(stock.shape[-1]):
        left = (left + stock[..., day] - demand[..., day]).relu()
    return demand[..., -1] - left


def train_e2e(shop: Shop, settings: E2eSettings) -> EndToEnd:
    network = EndToEnd(shop, settings.width)
    learn = descent(network, settings.rate, settings.decay, settings.steps)
    for _ in range(settings.steps):
        days = torch.randint(FIRST_DAY, shop.days - shop.lead_time, (settings.batch,))
        scale = shop.scale[:, days, None]
        # The data has no stock records, so stocks are drawn, from nearly empty to overfull.
        stock = 2 * scale * torch.rand(*scale.shape[:-1], shop.lead_time)
        stock[..., 0] *= 1 + 2 * torch.rand(scale.shape[:-1])
        demand = shop.demand[:, days[:, None] + torch.arange(shop.lead_time + 1)]
        order, forecast = network(shop, days, stock)
        ordering = _pinball(
            hindsight_orders(stock, demand) / scale[..., 0] - order, settings.quantile
        )
        forecasting = _pinball((demand / scale)[..., None] - forecast, _FORECAST_QUANTILES)
        learn((ordering + settings.forecast_weight * forecasting.mean((2, 3))).mean(1).sum())
    return network


def e2e_policy(network: EndToEnd, shop: Shop) -> Act:
    return lambda days, stock: network(shop, days, stock)[0] * shop.scale[:, days]


def _pinball(errors: Tensor, quantile: Tensor | float) -> Tensor:
    return errors.relu() - (1 - quantile) * errors
