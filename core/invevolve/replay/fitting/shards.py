"""Splits a trial by SKU, and puts the replays of its parts together again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Ints
from invevolve.errors import PolicyError
from invevolve.policy.parameters import Parameter
from invevolve.policy.policy import Policy
from invevolve.replay.trials import MALFORMED, Replay, Trial


def can_be_split(trial: Trial) -> bool:
    """A replay alone is too quick to be worth it, and a shared parameter needs every row."""
    return bool(_tuned(trial)) and not tunes_shared(trial)


def tunes_shared(trial: Trial) -> bool:
    return any(parameter.shared for parameter in _tuned(trial))


def _tuned(trial: Trial) -> list[Parameter]:
    try:
        parameters = Policy.parse(trial.source).parameters if trial.fit else ()
    except PolicyError:
        return []
    return [parameter for parameter in parameters if parameter.name not in trial.values]


def split(trial: Trial, count: int) -> list[Trial]:
    """`count` trials of consecutive rows."""
    return [part_of(trial, places) for places in np.array_split(np.arange(len(trial.rows)), count)]


def part_of(trial: Trial, places: Ints) -> Trial:
    """It has a number per row for every value and hint."""
    values, hints = (
        {name: np.broadcast_to(column, len(trial.rows))[places] for name, column in table.items()}
        for table in (trial.values, trial.hints)
    )
    opening = trial.opening.select(places)
    return replace(trial, rows=trial.rows[places], opening=opening, values=values, hints=hints)


def joined(shards: Sequence[Trial], replays: Sequence[Replay]) -> Replay:
    """The replays of `split`'s trials as one. If a shard was stopped, they all fail."""
    names = max((list(replay.values) for replay in replays), key=len)
    for shard, replay in zip(shards, replays, strict=True):
        shapes = {name: column.shape for name, column in replay.values.items()}
        is_whole = replay.orders.shape == (len(shard.rows), shard.window.periods)
        if not is_whole or shapes != dict.fromkeys(names, shard.rows.shape):
            whole = replace(shard, rows=np.concatenate([each.rows for each in shards]))
            reason = next(iter(replay.failures.values()), MALFORMED)
            return Replay.failed(whole, reason, replay.stop_code)
    starts = np.cumsum([0, *(len(replay.orders) for replay in replays[:-1])]).tolist()
    return Replay(
        np.vstack([replay.orders for replay in replays]),
        {name: np.concatenate([r.values[name] for r in replays]) for name in names},
        {
            start + at: reason
            for start, replay in zip(starts, replays, strict=True)
            for at, reason in replay.failures.items()
        },
        next((replay.interpreted for replay in replays if replay.interpreted), ""),
    )
