"""The paper's tuner: Optuna's TPE sampler, 50 trials for each problem."""

import numpy as np

from invevolve.arrays import Floats
from invevolve.replay.fitting.space import Objective, Space

TRIALS = 50


def optuna_search(objective: Objective, space: Space, seed: int) -> Floats:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    best = np.empty_like(space.low)
    for problem, (lows, highs) in enumerate(zip(space.low, space.high, strict=True)):
        ranges: dict[str, optuna.distributions.BaseDistribution] = {
            str(column): optuna.distributions.IntDistribution(int(low), int(high))
            if whole
            else optuna.distributions.FloatDistribution(low, high)
            for column, (low, high, whole) in enumerate(zip(lows, highs, space.whole, strict=True))
        }
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed % 2**32))
        for _ in range(TRIALS):
            trial = study.ask(ranges)
            point = np.array([[[trial.params[name] for name in ranges]]], dtype=float)
            study.tell(trial, float(objective(np.array([problem]), point)[0, 0]))
        best[problem] = [study.best_params[name] for name in ranges]
    return best
