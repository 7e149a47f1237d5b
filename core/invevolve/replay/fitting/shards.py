"""Splits a trial by SKU, and puts the replays of its parts together again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.errors import PolicyError
from invevolve.policy.policy import Policy
from invevolve.seams import Replay, Trial


def can_be_split(trial: Trial) -> bool:
    """A replay alone is too quick to be worth it, and a shared parameter needs every row."""
    try:
        parameters = Policy.parse(trial.source).parameters
    except PolicyError:
        return False
    free = [parameter for parameter in parameters if parameter.name not in trial.values]
    return trial.fit is not None and bool(free) and not any(p.shared for p in free)


def split(trial: Trial, count: int) -> list[Trial]:
    """`count` trials of consecutive rows. Each has a number per row for every value and hint."""

    def pick(columns: Mapping[str, Floats], places: Ints) -> dict[str, Floats]:
        return {n: np.broadcast_to(v, len(trial.rows))[places] for n, v in columns.items()}

    return [
        replace(
            trial,
            rows=trial.rows[places],
            opening=trial.opening.select(places),
            values=pick(trial.values, places),
            hints=pick(trial.hints, places),
        )
        for places in np.array_split(np.arange(len(trial.rows)), count)
    ]


def joined(replays: Sequence[Replay]) -> Replay:
    """The replays of `split`'s trials, in order, as one. They must name the same parameters."""
    starts = np.cumsum([0, *(len(replay.orders) for replay in replays[:-1])]).tolist()
    return Replay(
        np.vstack([replay.orders for replay in replays]),
        {name: np.concatenate([r.values[name] for r in replays]) for name in replays[0].values},
        {
            start + at: reason
            for start, replay in zip(starts, replays, strict=True)
            for at, reason in replay.failures.items()
        },
        next((replay.interpreted for replay in replays if replay.interpreted), ""),
    )
