"""The in-process runner, with everything that does not depend on a candidate done beforehand."""

from datetime import date
from importlib import import_module

import numpy as np

from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.policy.baselines import SIGNATURE
from invevolve.replay.inputs import FORECASTS, MOMENTS, statistic
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.shop.state import Stock

_REHEARSAL = f"""
PARAMS = {{"level": (0.0, 1.5, "position")}}
SHARED_PARAMS = {{"z": (0.0, 2.0)}}
{SIGNATURE}
    spread = stats.norm.cdf(kwargs["z"]) * math.sqrt(kwargs["demand_sd"])
    return kwargs["level"] + spread + np.sum(kwargs["forecast"]) - np.sum(pipeline_inventory)
"""


class WarmRunner(LocalRunner):
    def __init__(self) -> None:
        self._rehearse(_REHEARSAL)  # which does every late import and starts LLVM

    def prepare(self, cohort: Cohort, needs: list[str]) -> None:
        _ = cohort.horizons, cohort.history.first_period
        for need in needs:
            if need == "optuna":
                import_module("optuna")
            elif need in MOMENTS or need in FORECASTS:
                statistic(need, cohort)

    def settle(self, cohort: Cohort) -> None:
        """Take most of a new process's page faults, which would slow its candidate by half."""
        self._rehearse(f"{_REHEARSAL}# New text, so that it is compiled again.")

    def _rehearse(self, source: str) -> None:
        demand = np.arange(80.0).reshape(2, 40) % 7
        history = SalesHistory(("a", "b"), date(2000, 1, 1), demand, demand >= 0)
        cohort, periods = Cohort(history, (Terms(1, 1, 10),) * 2), Window(0, 40)
        self.run(cohort, [Trial(source, cohort.rows, periods, Stock.empty(2), fit=periods)])
