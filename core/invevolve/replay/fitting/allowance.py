"""Ends a tuning early, with its best values so far, when its time or its points are used up."""

import math
import time

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.replay.fitting.space import Objective
from invevolve.replay.trials import Trial


class Allowance:
    """`spent` says which limit was met, and is empty until one is."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self.spent = trial, ""
        self._deadline = time.monotonic() + (trial.seconds or math.inf)
        self._points = trial.most_points or math.inf

    def limited(self, objective: Objective, step: int) -> Objective:
        """A point past the limit costs infinity. `step` points take as long as one."""
        if not (self._trial.seconds or self._trial.most_points):
            return objective
        pace = math.inf

        def within_limits(problems: Ints, points: Floats) -> Floats:
            nonlocal pace
            costs, done = np.full(points.shape[:2], np.inf), 0
            while done < points.shape[1] and not self._is_spent(pace):
                began = time.monotonic()
                # Until a point has been timed, only one step is risked.
                room = max(min(self._deadline - began, 1e9) / pace // step, 1) * step
                count = int(min(room, self._points, points.shape[1] - done))
                part = slice(done, done + count)
                costs[:, part] = objective(problems, points[:, part])
                pace = max(time.monotonic() - began, 1e-9) / max(count, step)
                done, self._points = done + count, self._points - count
            return costs

        return within_limits

    def _is_spent(self, pace: float) -> bool:
        if self._points <= 0:
            self.spent = f"tuning stopped after {self._trial.most_points} sets of values"
        elif time.monotonic() + (pace if pace < math.inf else 0) > self._deadline:
            self.spent = f"tuning stopped at its limit of {self._trial.seconds:.3g} s"
        return bool(self.spent)
