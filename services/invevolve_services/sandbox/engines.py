"""The two runners that the service puts inside the sandbox. Nothing here may import gRPC."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from invevolve.cohort import Cohort
from invevolve.replay.trials import Replay, Trial
from invevolve_sandbox.inside.warm_runner import WarmRunner


def yield_to_orders() -> None:
    """Lower this process's priority, so that on a full machine an order gets a core first."""
    with suppress(OSError):
        os.nice(5)


class BatchEngine(WarmRunner):
    def __init__(self) -> None:
        super().__init__()
        yield_to_orders()


@dataclass(frozen=True, eq=False)
class CarriedTrial(Trial):
    """A trial that brings its own cohort.

    The sandbox keeps a warm process for each candidate and cohort. Every order has a cohort of its
    own, so all of them name one stand-in, and a deployed policy is compiled only once.
    """

    cohort: Cohort | None = None


class OrderEngine(WarmRunner):
    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        run = super().run
        return [run(getattr(trial, "cohort", cohort), [trial])[0] for trial in trials]
