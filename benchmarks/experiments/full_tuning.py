"""Tuning with no eye on time: differential evolution, from around the fast tuner's answer."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.optimize import differential_evolution

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.policy.policy import Policy
from invevolve.replay.fitting.space import Space, space_of
from invevolve.replay.simulation.engine import Engine
from invevolve.shop.scenario import Scenario
from invevolve.threads import side_by_side

_GENERATIONS, _POPULATION, _SCATTER = 24, 8, 0.12


def evolve_point(
    cost: Callable[[Floats], Floats],
    space: Space,
    starts: Sequence[Floats],
    random: np.random.Generator,
) -> Floats:
    """The cheapest point found for the one problem in `space`. `cost` takes a row per point."""
    low, high = space.low[0], space.high[0]
    points = np.resize(starts, (_POPULATION * len(low), len(low)))
    scattered = points[len(starts) :]
    scattered += random.normal(0, _SCATTER * (high - low), scattered.shape)
    return differential_evolution(
        lambda points: cost(points.T),
        list(zip(low, high, strict=True)),
        init=np.clip(points, low, high),
        maxiter=_GENERATIONS,
        tol=0,
        mutation=(0.4, 0.8),
        recombination=0.9,
        vectorized=True,
        updating="deferred",
        polish=False,
        seed=random,
    ).x


def refine(
    source: str, cohort: Cohort, values: Mapping[str, Floats], seed: int
) -> dict[str, Floats]:
    """Lower each SKU's simulated cost over all its days, starting from `values`."""
    policy, days = Policy.parse(source), Window(0, cohort.periods)
    parameters = sorted(policy.parameters, key=lambda parameter: parameter.name)
    engine = Engine(policy, cohort, {p.name: p.whole for p in parameters}, None, wide=True)
    setting = Scenario.warmed(cohort, cohort.rows, days)
    spaces = space_of(parameters, cohort, cohort.rows, days)
    starts = np.column_stack([values[parameter.name] for parameter in parameters])

    def best(row: int) -> Floats:
        rows, random = np.array([row]), np.random.default_rng([seed, 3, row])
        space = spaces.select(rows, np.ones(len(parameters), dtype=bool))

        def cost(points: Floats) -> Floats:
            return engine.native_costs(setting, rows, space.snap(points[None]))[0]

        return space.snap(evolve_point(cost, space, [starts[row]], random)[None, None])[0, 0]

    found = np.array(list(side_by_side(best, cohort.rows.tolist())))
    return {p.name: column for p, column in zip(parameters, found.T, strict=True)}
