"""How replays leave the sandbox: one JSON header, then raw float64 arrays.

The reader trusts nothing. It takes every size from the trials that it sent, not from the message.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.replay.trials import Replay, Trial
from invevolve_sandbox.channel import Channel

_FLOAT = np.dtype("<f8")
_MAX_PARAMETERS = 256
_MAX_TEXT = 400
# The longest that JSON makes a character, as an escaped surrogate pair.
_MAX_ENTRY_BYTES = 12 * _MAX_TEXT + 32


class MalformedReplayError(ValueError):
    """The sandboxed process sent something other than the replay of its trial."""


def send_replays(channel: Channel, replays: Sequence[Replay]) -> None:
    for replay in replays:
        failures = [[int(row), why[:_MAX_TEXT]] for row, why in replay.failures.items()]
        channel.send([list(replay.values), failures, replay.interpreted[:_MAX_TEXT]])
        arrays = (replay.orders, *replay.values.values())
        channel.send_bytes(*(np.ascontiguousarray(a, _FLOAT).ravel().data for a in arrays))


def receive_replays(channel: Channel, trials: Sequence[Trial]) -> list[Replay]:
    return [_receive(channel, trial) for trial in trials]


def _receive(channel: Channel, trial: Trial) -> Replay:
    rows, periods = len(trial.rows), trial.window.periods
    header = channel.receive_bytes((rows + _MAX_PARAMETERS + 1) * _MAX_ENTRY_BYTES)
    try:
        names, failed, interpreted = json.loads(header)
        names = [_text(name) for name in names]
        failures = {_row(row, rows): _text(why) for row, why in failed}
        interpreted = _text(interpreted)
    except (ValueError, TypeError, RecursionError):
        raise MalformedReplayError("its header is not a replay's") from None
    if len(names) > _MAX_PARAMETERS or not all(name.isidentifier() for name in names):
        raise MalformedReplayError("its parameter names are not a policy's")
    size = rows * (periods + len(names)) * _FLOAT.itemsize
    body = channel.receive_bytes(size)
    if len(body) != size:
        raise MalformedReplayError("its arrays are the wrong size")
    numbers: Floats = np.frombuffer(body, _FLOAT)
    orders = numbers[: rows * periods].reshape(rows, periods)
    if not np.isfinite(numbers).all() or (not trial.term and (orders < 0).any()):
        raise MalformedReplayError("it holds a negative order or a number that is not finite")
    values = dict(zip(names, numbers[rows * periods :].reshape(len(names), rows), strict=True))
    orders[list(failures)] = 0
    return Replay(orders, values, failures, interpreted)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(value)
    return "".join(letter if letter.isprintable() else " " for letter in value[:_MAX_TEXT])


def _row(value: Any, rows: int) -> int:
    if type(value) is not int or not 0 <= value < rows:
        raise ValueError(value)
    return value
