"""Advantage actor-critic for lost sales, after Gijsbrechts et al. (2022).

A softmax over order sizes and a value estimate share one network. Workers replay the history from
different days and learn from short buffers, with an entropy bonus. They step together, not
asynchronously, which makes a run repeatable. Two things cut the noise in its gradient: an order is
credited only with costs from its arrival on, and workers that face the same demand are compared.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from benchmarks.experiments.neural.shop import FIRST_DAY, Act, Shop, descent, perceptron

_SIZES = torch.tensor([0, 0.3, 0.6, 0.8, 1, 1.2, 1.5, 2, 3])
"""The orders to choose from, in usual days of demand."""


@dataclass(frozen=True)
class A3cSettings:
    updates: int = 400
    teams: int = 4
    team_size: int = 3
    buffer: int = 20
    width: int = 24
    rate: float = 0.01
    decay: float = 0.5
    entropy: float = 0.003
    discount: float = 0.8
    trace: float = 0.95


def train_a3c(shop: Shop, settings: A3cSettings) -> torch.nn.Module:
    count, workers = len(shop.demand), settings.teams * settings.team_size
    days = torch.linspace(FIRST_DAY, shop.days - 1, settings.teams + 1)[:-1].long()
    days, credited = days.repeat_interleave(settings.team_size), settings.buffer - shop.lead_time
    stock = shop.scale[:, days, None].round().repeat(1, 1, shop.lead_time)
    network = perceptron(
        count, shop.observe(days, stock).shape[-1], settings.width, len(_SIZES) + 1
    )
    learn = descent(network, settings.rate, settings.decay, settings.updates)
    for _ in range(settings.updates):
        seen, chosen, rewards = [], [], []
        with torch.no_grad():
            for _ in range(settings.buffer):
                seen.append(shop.observe(days, stock))
                chosen.append(_sample(network(seen[-1])[..., 1:]))
                scale = shop.scale[:, days]
                cost, stock = shop.step(days, stock, (_SIZES[chosen[-1]] * scale).round())
                rewards.append(-cost / scale / shop.penalty)
                days = torch.where(days + 1 < shop.days, days + 1, FIRST_DAY)
        outputs = network(torch.cat(seen[: credited + 1], 1))
        outputs = outputs.unflatten(1, (credited + 1, workers))
        values, logs = outputs[..., 0], _log_chances(outputs[:, :-1, :, 1:])
        advantages = _advantages(torch.stack(rewards[-credited:], 1), values.detach(), settings)
        taken = logs.gather(-1, torch.stack(chosen[:credited], 1)[..., None])[..., 0]
        critic = (values[:, :-1] - values[:, :-1].detach() - advantages) ** 2 / 2
        teams = advantages.unflatten(-1, (settings.teams, -1))
        advantages = (teams - teams.mean(-1, keepdim=True)).flatten(-2)
        entropy = -(logs.exp() * logs).sum(-1)
        learn((critic / 2 - taken * advantages - settings.entropy * entropy).mean((1, 2)).sum())
    return network


def a3c_policy(network: torch.nn.Module, shop: Shop) -> Act:
    """The mean of the actor's orders, which costs less than drawing one."""

    def act(days: Tensor, stock: Tensor) -> Tensor:
        chances = network(shop.observe(days, stock))[..., 1:].softmax(-1)
        return chances @ _SIZES * shop.scale[:, days]

    return act


def _log_chances(logits: Tensor) -> Tensor:
    return logits - logits.logsumexp(-1, keepdim=True)


def _sample(logits: Tensor) -> Tensor:
    totals = _log_chances(logits).exp().cumsum(-1)[..., :-1]
    return (totals < torch.rand(*logits.shape[:-1], 1)).sum(-1)


def _advantages(rewards: Tensor, values: Tensor, settings: A3cSettings) -> Tensor:
    # Taking off the mean reward leaves the critic only differences between states to learn.
    rewards = rewards - rewards.mean((1, 2), keepdim=True)
    advantages = rewards + settings.discount * values[:, 1:] - values[:, :-1]
    for step in reversed(range(rewards.shape[1] - 1)):
        advantages[:, step] += settings.discount * settings.trace * advantages[:, step + 1]
    return advantages
