"""A plain Python evaluator for OpenEvolve, and its launcher. Runs in OpenEvolve's environment."""

import json
import math
import os
import runpy
import sys
from pathlib import Path

import numpy as np

LEAD_TIME, HOLDING_COST, LOST_SALE_COST, WARM_UP = 5, 1, 10, 19


def average_cost(rule, demands, values, first, stop):
    total = 0.0
    for demand in demands:
        stock, pipeline, history = 0.0, [0] * LEAD_TIME, []
        for day, asked in enumerate(demand[:stop]):
            stock += pipeline.pop(0)
            pipeline.append(0)
            pipeline[-1] = max(int(rule(stock, pipeline, history, LEAD_TIME, **values) + 0.5), 0)
            lost, stock = max(asked - stock, 0), max(stock - asked, 0)
            history.append(asked)
            if day >= first:
                total += HOLDING_COST * stock + LOST_SALE_COST * lost
    return total / len(demands) / (stop - first)


def evaluate(program_path):
    """Tune with as many Optuna trials as the task asks for; with none, take each range's middle."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    task = json.loads(Path(os.environ["BENCHMARK_TASK"]).read_text())
    module = runpy.run_path(program_path, {"math": math, "np": np})
    ranges = module["SHARED_PARAMS"]

    def cost(values):
        return average_cost(
            module["get_order_quantity"], task["demand"], values, WARM_UP, task["days"]
        )

    values = {name: (low + high) / 2 for name, (low, high) in ranges.items()}
    if task["trials"]:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
        study.optimize(
            lambda trial: cost({n: trial.suggest_float(n, *r) for n, r in ranges.items()}),
            task["trials"],
        )
        values = study.best_params
    best = cost(values)
    with Path(task["log"]).open("a") as log:
        print(json.dumps([best, Path(program_path).read_text(), values]), file=log)
    return {"combined_score": -best}


def launch(url, model, initial, candidates, out):
    from openevolve import run_evolution
    from openevolve.config import Config

    models = [{"name": model, "api_base": url, "api_key": "unused"}]
    settings = {
        "llm": {"api_base": url, "api_key": "unused", "models": models},
        "evaluator": {"parallel_evaluations": 2, "cascade_evaluation": False, "timeout": 3600},
        "diff_based_evolution": False,
        "log_level": "ERROR",
    }
    run_evolution(initial, __file__, Config.from_dict(settings), int(candidates), out)


if __name__ == "__main__":
    launch(*sys.argv[1:])
