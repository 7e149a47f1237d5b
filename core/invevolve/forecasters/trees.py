"""One LightGBM model for a cohort and all horizons, which corrects the white-box forecast."""

import hashlib
import threading
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np
from cachetools import LRUCache, cached

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import Means
from invevolve.errors import InputError, how_to_install
from invevolve.forecasters.signals import white_box_means
from invevolve.forecasters.tree_inputs import TreeInputs

DESCRIPTION = "boosted trees"
_MOST_ROWS, _LEAST_ROWS = 120_000, 2_000
_ROUNDS = 100
# Each leaf holds at least one in so many rows, since those of one period err together.
_MOST_LEAVES = 60
_PARAMETERS: dict[str, Any] = {
    "objective": "tweedie",
    "tweedie_variance_power": 1.2,
    "learning_rate": 0.08,
    "num_leaves": 16,
    "min_data_in_leaf": 400,
    "feature_fraction": 0.6,
    "lambda_l2": 10.0,
    "max_bin": 63,
    "boost_from_average": False,
    # One thread and a fixed seed give the same trees on every machine.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "seed": 0,
    "verbose": -1,
}
# Further ahead, the trees know no more than the white-box forecast.
_LONGEST_REACH = 14
_ROWS_AT_ONCE = 200_000


def lightgbm() -> ModuleType:
    try:
        return import_module("lightgbm")
    except (ImportError, OSError) as error:
        raise InputError(
            f"the boosted forecaster needs LightGBM ({error}): {how_to_install('boosted')}"
        ) from None


def check() -> None:
    lightgbm()


def walk_forward(cohort: Cohort) -> tuple[Means, str] | None:
    """Each period's means by trees trained before it, and the trees for today."""
    inputs, span = TreeInputs(cohort), cohort.calendar.periods
    refits, period = [], span(56, least=12)
    while period < cohort.periods:
        refits.append(period)
        period += min(max(period // 4, span(28, least=4)), span(112))
    fits = [(period, _train(cohort, inputs, period)) for period in (*refits, cohort.periods)]
    return (_means(cohort, inputs, fits, 0), fits[-1][1]) if fits[-1][1] else None


def resume(cohort: Cohort, state: str, first: int) -> Means:
    """The state is the trees, in LightGBM's text format."""
    return _means(cohort, TreeInputs(cohort), [(first, state)], first)


def _train(cohort: Cohort, inputs: TreeInputs, before: int) -> str:
    """Empty if there is too little to learn from."""
    reach, random = min(cohort.reach, _LONGEST_REACH), np.random.default_rng(0)
    start = max(before - 3 * cohort.calendar.year, cohort.calendar.periods(14, least=4))
    # Before the white-box forecast had a season it erred in ways that it no longer does.
    since = next((model.day for model in cohort.models if model.season is not None), before)
    start = max(start, since) if since + cohort.calendar.periods(91, least=6) <= before else start
    shape = len(cohort.skus), max(before - start, 0), reach
    cells = int(np.prod(shape))
    drawn = np.sort(random.choice(cells, min(cells, _MOST_ROWS), replace=False))
    rows, targets, ahead = np.unravel_index(drawn, shape) if cells else (drawn,) * 3
    targets = targets + start
    periods = np.maximum(targets - ahead, 0)
    usual = inputs.usual(rows, periods, ahead)
    kept = inputs.telling[rows, targets] & (inputs.level[rows, periods] > 0) & (usual > 0)
    if kept.sum() < _LEAST_ROWS:
        return ""
    rows, targets, periods, ahead, usual = (c[kept] for c in (rows, targets, periods, ahead, usual))
    table, label = inputs.table(rows, periods, ahead), cohort.history.demand[rows, targets] / usual
    # A ratio is surer, and matters more, where more is sold.
    weight = usual**0.7
    return _trained(table, np.minimum(label, 30), weight / weight.mean())


def _digest(*parts: Floats) -> bytes:
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()


# Epochs refit on the same periods, so a backtest meets most training sets again.
@cached(LRUCache(32), key=_digest, lock=threading.Lock())
def _trained(table: Floats, label: Floats, weight: Floats) -> str:
    parameters = {
        **_PARAMETERS,
        "min_data_in_leaf": max(_PARAMETERS["min_data_in_leaf"], len(table) // _MOST_LEAVES),
    }
    examples = lightgbm().Dataset(table, label, weight=weight, params=parameters)
    return lightgbm().train(parameters, examples, _ROUNDS).model_to_string()


def _means(
    cohort: Cohort, inputs: TreeInputs, fits: Sequence[tuple[int, str]], first: int
) -> Means:
    means = white_box_means(cohort, first)
    reach = min(cohort.reach, _LONGEST_REACH)
    for (start, trees), (stop, _) in pairwise([*fits, (cohort.periods + 1, "")]):
        if not trees:
            continue
        start, model = max(start, first), lightgbm().Booster(model_str=trees)
        shape = len(cohort.skus), stop - start, reach
        for offset in range(0, cells := int(np.prod(shape)), _ROWS_AT_ONCE):
            cell = np.arange(offset, min(offset + _ROWS_AT_ONCE, cells))
            rows, periods, ahead = np.unravel_index(cell, shape)
            periods = periods + start
            ratios = model.predict(inputs.table(rows, periods, ahead), num_threads=1)
            # The trees never saw a SKU that has not sold.
            selling = inputs.level[rows, periods] > 0
            means.by_period[rows, periods - first, ahead] = (
                ratios * inputs.usual(rows, periods, ahead) * selling
            )
    return means
