"""The protocol of experiments 1 and 2: decide on a history, then run on the 30 days after it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.reference import BASELINE_POOL
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.forecasters.choices import fit_forecasters
from invevolve.forecasters.groups import with_groups
from invevolve.gate.evidence import Gate
from invevolve.options import SearchOptions
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import SkuPolicies
from invevolve.shop.ledger import account
from invevolve.shop.scenario import Scenario

UNSEEN_DAYS = 30
ROUNDS = 13
"""The built-in proposer's seven seeds and one brood, which is quick enough for hundreds of runs."""


@dataclass(frozen=True, eq=False)
class HeldBack:
    """`cohort` holds the history, then the unseen days."""

    cohort: Cohort

    @cached_property
    def _whole(self) -> Cohort:
        return with_groups(self.cohort)

    @cached_property
    def _forecasts(self) -> dict[str, Cohort]:
        past = self._whole.until(self.cohort.periods - UNSEEN_DAYS)
        return fit_forecasters(past).cohorts

    @property
    def past(self) -> Cohort:
        return self._forecasts[PLAIN]

    @cached_property
    def unseen(self) -> Scenario:
        """Every policy warms up on the last days of history, from the same stock."""
        cohort = replace(self._whole, models=self.past.models)
        return Scenario.warmed(cohort, cohort.rows, Window(self.past.periods, cohort.periods))

    def cost(self, orders: Floats) -> Floats:
        """Per SKU and unseen day. `orders` covers the warm-up too."""
        setting = self.unseen
        ledger = account(setting.cohort, setting.rows, setting.window, setting.opening, orders)
        return ledger.cost[:, -UNSEEN_DAYS:].mean(axis=1)

    def judge(self, settings: SearchOptions, seams: Seams) -> pd.DataFrame:
        """Run one epoch, and cost what it found on the unseen days: a row per SKU.

        `reference` is the baseline that was cheapest on history, and `hindsight` the one that is
        cheapest on the unseen days. `ungated` is the search's best, whatever the gate said.
        """
        result = run_epoch(self.past, settings, seams).result
        deployment, setting = Deployment(result, self.cohort.history, seams.runner), self.unseen
        others = dict(self._forecasts)
        evaluator = Evaluator(
            others.pop(PLAIN), seams.runner, settings.tuner, settings.seed, forecasts=others
        )
        # A stored result keeps only the last model, and only of the forecasters that it deploys.
        deployment.evaluator = evaluator.changed(lambda c: replace(setting.cohort, models=c.models))

        def cost(policies: SkuPolicies) -> Floats:
            return self.cost(deployment.orders(policies, setting.window, setting.opening)[0])

        best = result.search.ranked()[0]
        baselines = [cost(evaluator.tune(p, self.past.periods).policies()) for p in BASELINE_POOL]
        fixed = best.values if Gate.of(settings).per_sku else None  # else the search saw fewer days
        tuning = evaluator.tune(best.proposal, self.past.periods, best.values, fixed)
        ungated = [
            reference if row in tuning.replay.failures else tuning.fitted(row)
            for row, reference in enumerate(deployment.reference)
        ]
        return pd.DataFrame(
            {
                "sku": self.cohort.skus,
                "reference": cost(deployment.reference),
                "hindsight": np.min(baselines, axis=0),
                "ungated": cost(ungated),
                "gated": cost(deployment.deployed),
                "policy": best.name,
            }
        )


def judge_both_ways(
    cohort: Cohort, settings: SearchOptions, seams: Seams
) -> Iterator[pd.DataFrame]:
    """With the cohort's plans known ahead, and with each feature seen only on its own day."""
    found = HeldBack(cohort).judge(settings, seams)
    yield found.assign(plans=True)
    if cohort.known_ahead:
        found = HeldBack(replace(cohort, known_ahead=())).judge(settings, seams)
    yield found.assign(plans=False)
