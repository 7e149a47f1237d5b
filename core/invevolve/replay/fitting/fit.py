"""Tunes a policy's per-SKU and shared parameters on a window of past days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.compiler.lanes import LANES
from invevolve.policy.parameters import Parameter
from invevolve.replay.fitting.allowance import Allowance
from invevolve.replay.fitting.evolution import evolution
from invevolve.replay.fitting.optuna_search import optuna_search
from invevolve.replay.fitting.pattern_search import pattern_search
from invevolve.replay.fitting.space import Objective, Space, space_of
from invevolve.replay.simulation.engine import Engine
from invevolve.replay.trials import Trial
from invevolve.shop.scenario import Scenario

# CPython is hundreds of times slower, so it tunes shared parameters on this many SKUs at most.
_INTERPRETED_SAMPLE = 6
_MANY, _ROUGH_SKU_PERIODS = 7, 7_000
# A rule that weighs lots is slow to replay, and gets few.
_FEW_TURNS, _FINE_TURNS, _THOROUGH_TURNS = 3, 10, 30


def fit(
    engine: Engine, trial: Trial, cohort: Cohort, free: Sequence[Parameter]
) -> dict[str, Floats]:
    """Tune `free`, and return it with the trial's fixed values. Columns go in order of name."""
    assert trial.fit is not None
    free = sorted(free, key=lambda parameter: parameter.name)
    scenario = Scenario.warmed(cohort, trial.rows, trial.fit)
    space = space_of(free, cohort, trial.rows, trial.fit)
    start = (space.low + space.high) / 2
    for column, parameter in enumerate(free):
        if parameter.name in trial.hints:
            hint = trial.hints[parameter.name]
            start[:, column] = np.median(hint) if parameter.shared else hint
    names = sorted([*trial.values, *(parameter.name for parameter in free)])
    values = np.zeros((len(trial.rows), len(names)))
    for name, fixed in trial.values.items():
        values[:, names.index(name)] = fixed
    tunable = np.array([name not in trial.values for name in names]).nonzero()[0]
    values[:, tunable] = space.snap(start[:, None])[:, 0]
    shared = np.array([parameter.shared for parameter in free])
    hinted = np.array([parameter.name in trial.hints for parameter in free])
    places = np.arange(len(trial.rows))
    fitter = _Fitter(engine, trial, scenario, space, tunable, hinted, Allowance(trial))
    # CPython tunes the SKUs on which the compiled code bails out from the start.
    needs_python = np.isinf(engine.native_costs(scenario, places, values[:, None]))[:, 0]
    if shared.any():
        if not shared.all():
            fitter.tune_each(values, ~shared, needs_python)
        fitter.tune_shared(values, shared, needs_python)
    if not shared.all():
        fitter.tune_each(values, ~shared, needs_python)
    if spent := fitter.allowance.spent:
        engine.interpreted = "; ".join(filter(None, [engine.interpreted, spent]))
    return dict(zip(names, values.T, strict=True))


@dataclass
class _Fitter:
    engine: Engine
    trial: Trial
    scenario: Scenario
    space: Space
    tunable: Ints
    hinted: Flags
    allowance: Allowance

    def tune_each(self, values: Floats, columns: Flags, needs_python: Flags) -> None:
        for slow in (False, True):
            if len(places := np.flatnonzero(needs_python == slow)):
                best = self._tune(values, columns, places[:, None], slow)
                values[np.ix_(places, self.tunable[columns])] = best

    def tune_shared(self, values: Floats, columns: Flags, needs_python: Flags) -> None:
        slow = bool(needs_python.mean() > 0.5)
        places = np.flatnonzero(needs_python == slow)
        if slow:
            places = places[:: -(-len(places) // _INTERPRETED_SAMPLE)]
        # With an order cost, a small change moves every later batch. A search for the lowest point
        # would then find the luckiest, where a population finds the lowest region.
        is_rough = self.scenario.cohort.term("order_cost").any()
        if (is_rough or columns.sum() >= _MANY) and self.trial.tuner == "fast" and not slow:
            best = self._evolve(values, columns, places)
        else:
            best = self._tune(values, columns, places[None, :], slow)
        values[:, self.tunable[columns]] = best

    def _evolve(self, values: Floats, columns: Flags, places: Ints) -> Floats:
        """Early turns need only a rough direction, and take it from a part of the SKUs."""
        window, hinted = self.scenario.window, self.hinted[columns]
        sales = self.scenario.cohort.history.demand[
            self.trial.rows[places], window.start : window.stop
        ]
        ranked = places[sales.sum(axis=1).argsort(kind="stable")]
        count = min(max(sales.size // _ROUGH_SKU_PERIODS, 1), len(places))
        rough = [ranked[turn % count :: count] for turn in range(len(hinted) * (2 - hinted.all()))]
        weighs_lots = self.scenario.cohort.is_ageing and self.engine.sees_ages
        turns = _FEW_TURNS if weighs_lots else _FINE_TURNS
        fine = [places] * (_THOROUGH_TURNS if self.trial.thorough else turns)
        objectives = [
            self._objective(values, columns, part[None, :], slow=False) for part in (*rough, *fine)
        ]
        start, space = values[:1, self.tunable[columns]], self.space.select(places[:1], columns)
        return evolution(objectives, space, start, np.where(hinted, 0.07, 0.15))

    def _objective(self, values: Floats, columns: Flags, groups: Ints, slow: bool) -> Objective:
        """Each row of `groups` is one problem: the SKUs whose total cost it lowers."""
        tuned, members = self.tunable[columns], groups.shape[1]
        costs_of = self.engine.python_costs if slow else self.engine.native_costs

        def objective(problems: Ints, points: Floats) -> Floats:
            places = groups[problems].ravel()
            jobs = np.repeat(values[places, None], points.shape[1], axis=1)
            jobs[:, :, tuned] = np.repeat(points, members, axis=0)
            costs = costs_of(self.scenario, places, jobs)
            return costs.reshape(len(problems), members, -1).sum(axis=1)

        return self.allowance.limited(objective, step=1 if slow else LANES)

    def _tune(self, values: Floats, columns: Flags, groups: Ints, slow: bool) -> Floats:
        space = self.space.select(groups[:, 0], columns)
        start = values[np.ix_(groups[:, 0], self.tunable[columns])]
        if self.allowance.spent:
            return start
        limited = self._objective(values, columns, groups, slow)
        if self.trial.tuner == "optuna":
            return optuna_search(limited, space, self.trial.seed)
        hinted = bool(self.hinted[columns].any())
        scan, turns = _effort(start.shape[1], groups.shape[1], hinted, slow)
        turns = _THOROUGH_TURNS if self.trial.thorough and not slow else turns
        return pattern_search(limited, space, start, scan, turns, fill=not slow)


def _effort(size: int, members: int, hinted: bool, slow: bool) -> tuple[int, int]:
    """Points to scan and turns to take."""
    if slow:
        return 6 * min(size, 2) + 1, 4
    if members > 1:
        # Summed over many SKUs the cost is smooth, and a scan seldom beats a sensible start.
        return (1, 6) if hinted else (8 * -(-size // 2), 10)
    return 24 * min(size, 3), 20
