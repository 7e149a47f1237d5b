"""What a `PolicyRunner` is asked and answers, as plain data that can cross a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.options import Tuner
from invevolve.shop.scenario import MAX_ORDER
from invevolve.shop.state import Stock

MALFORMED = "the runner's reply is malformed"


@dataclass(frozen=True, eq=False)
class Trial:
    """Tune one policy on `fit`, if given, then replay it over `window` from `opening`.

    `rows` picks the cohort's SKUs, and every array here and in the `Replay` follows it. Parameters
    in `values` are fixed; the others are tuned, starting near `hints` where there is one. Unless a
    shared parameter is being tuned, a SKU's result does not depend on the other rows.
    `window` may end on day `cohort.days + 1`, which yields today's order. Tuning gives its best
    values so far after `seconds`, or after trying `most_points` sets of them; 0 is no limit. It is
    `thorough` for numbers that are to be deployed, and for a model's candidate.

    Orders keep to their suppliers' terms and their stock limits, so `rows` must have each supplier
    whole. A window of one period gives the policy's own orders, which may be asked for `unrounded`.

    With a `term`, nothing is ordered: the replay's `orders` are that forecast term's values.
    """

    source: str
    rows: Ints
    window: Window
    opening: Stock
    fit: Window | None = None
    values: Mapping[str, Floats] = field(default_factory=dict)
    hints: Mapping[str, Floats] = field(default_factory=dict)
    tuner: Tuner = "fast"
    seed: int = 0
    seconds: float = 0.0
    most_points: int = 0
    thorough: bool = False
    unrounded: bool = False
    term: str = ""


@dataclass(frozen=True, eq=False)
class Replay:
    """Orders, never costs: whoever reads them recomputes the cost.

    `failures` maps a position in `Trial.rows` to the reason the policy failed there; that SKU's
    orders are 0. `interpreted` says why the policy ran in CPython or its tuning was cut short,
    and is empty if neither happened. `stop_code` is the kind of limit at which a sandbox ended it.
    """

    orders: Floats
    values: Mapping[str, Floats]
    failures: Mapping[int, str] = field(default_factory=dict)
    interpreted: str = ""
    stop_code: str = ""

    @classmethod
    def failed(cls, trial: Trial, reason: str, stop_code: str = "") -> "Replay":
        """The result of a trial that failed for every SKU."""
        failures = dict.fromkeys(range(len(trial.rows)), reason)
        return cls(
            np.zeros((len(failures), trial.window.periods)), {}, failures, stop_code=stop_code
        )


def checked(trial: Trial, replay: Replay) -> Replay:
    """Whatever ran the policy is not trusted, so its numbers are checked before they are used."""
    count, least = len(trial.rows), -MAX_ORDER if trial.term else 0
    is_sound = (
        replay.orders.shape == (count, trial.window.periods)
        and least <= replay.orders.min(initial=0) <= replay.orders.max(initial=0) <= MAX_ORDER
        and all(v.shape == (count,) and np.isfinite(v).all() for v in replay.values.values())
        and all(0 <= place < count for place in replay.failures)
    )
    return replay if is_sound else Replay.failed(trial, MALFORMED)


class PolicyRunner(Protocol):
    """Calls come one at a time, unless it has an attribute `overlaps` that is true."""

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        """One replay per trial. A bad policy gives failures; it never raises."""
