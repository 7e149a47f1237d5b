"""Tunes a policy's per-SKU and shared parameters on a window of past days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.compiler.lanes import LANES
from invevolve.policy.parameters import Parameter
from invevolve.replay.fitting.allowance import Allowance
from invevolve.replay.fitting.optuna_search import optuna_search
from invevolve.replay.fitting.pattern_search import pattern_search
from invevolve.replay.fitting.space import Space, space_of
from invevolve.replay.simulation.engine import Engine
from invevolve.replay.trials import Trial
from invevolve.shop.scenario import Scenario

# CPython is hundreds of times slower, so it tunes shared parameters on this many SKUs at most.
_INTERPRETED_SAMPLE = 6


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
        values[:, self.tunable[columns]] = self._tune(values, columns, places[None, :], slow)

    def _tune(self, values: Floats, columns: Flags, groups: Ints, slow: bool) -> Floats:
        """Each row of `groups` is one problem: the SKUs whose total cost it lowers."""
        tuned, members = self.tunable[columns], groups.shape[1]
        costs_of = self.engine.python_costs if slow else self.engine.native_costs

        def objective(problems: Ints, points: Floats) -> Floats:
            places = groups[problems].ravel()
            jobs = np.repeat(values[places, None], points.shape[1], axis=1)
            jobs[:, :, tuned] = np.repeat(points, members, axis=0)
            costs = costs_of(self.scenario, places, jobs)
            return costs.reshape(len(problems), members, -1).sum(axis=1)

        space = self.space.select(groups[:, 0], columns)
        start = values[np.ix_(groups[:, 0], tuned)]
        if self.allowance.spent:
            return start
        limited = self.allowance.limited(objective, step=1 if slow else LANES)
        if self.trial.tuner == "optuna":
            return optuna_search(limited, space, self.trial.seed)
        scan, turns = _effort(len(tuned), members, bool(self.hinted[columns].any()), slow)
        return pattern_search(limited, space, start, scan, turns, fill=not slow)


def _effort(size: int, members: int, hinted: bool, slow: bool) -> tuple[int, int]:
    """Points to scan and turns to take."""
    if slow:
        return 6 * min(size, 2) + 1, 4
    if members > 1:
        # Summed over many SKUs the cost is smooth, and a scan seldom beats a sensible start.
        return (1, 6) if hinted else (8 * -(-size // 2), 10)
    return 24 * min(size, 3), 20
