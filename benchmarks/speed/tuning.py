"""The default tuner, from a cold compiler, against CPython with 50 Optuna trials per SKU.

Both tune capped base-stock on the 143 products over the same days, ranges and opening stock.
CPython gets a bare loop with no limits or checks, and the rule makes no NumPy call, so this is
the comparison least kind to the compiler.
"""

import time
from functools import partial

import numpy as np
import optuna

from benchmarks.grocery import grocery_cohort
from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.fitting.optuna_search import optuna_search
from invevolve.fitting.space import space_of
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.runner import LocalRunner
from invevolve.seams import Trial
from invevolve.simulation.setting import Setting

SOURCE = BASELINES["capped-base-stock"]


def python_cost(rule, setting: Setting, row: int, level: float, cap: float) -> float:
    terms, demand = setting.cohort.terms[row], setting.cohort.history.demand[row].tolist()
    stock, total, history = float(setting.opening.on_hand[row]), 0.0, []
    pipeline = setting.opening.past_orders[row, -terms.lead_time :].tolist()
    scored_from = int(setting.scored_from[row])
    for day, asked in enumerate(demand):
        stock += pipeline.pop(0)
        pipeline.append(0)
        wanted = rule(stock, pipeline, history, terms.lead_time, level=level, cap=cap)
        pipeline[-1] = max(int(wanted + 0.5), 0)
        lost, stock = max(asked - stock, 0), max(stock - asked, 0)
        history.append(asked)
        if day >= scored_from:
            total += terms.holding_cost * stock + terms.lost_sale_cost * lost
    return total


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    cohort, module = grocery_cohort(), {}
    window = Window(0, cohort.days)
    setting = Setting.warmed(cohort, cohort.rows, window)
    exec(SOURCE, module)
    cost = partial(python_cost, module["get_order_quantity"], setting)

    began = time.perf_counter()
    trial = Trial(SOURCE, cohort.rows, window, setting.opening, fit=window)
    values = LocalRunner().run(cohort, [trial])[0].values
    fast_time, fast = time.perf_counter() - began, np.column_stack([values["level"], values["cap"]])

    def objective(rows, points: Floats) -> Floats:
        return np.array([cost(rows[0], *points[0].tolist())])

    began = time.perf_counter()
    space = space_of(Policy.parse(SOURCE).parameters, cohort, cohort.rows, window)
    slow = optuna_search(objective, space, seed=0)
    slow_time = time.perf_counter() - began

    fast_costs, slow_costs = (
        np.array([cost(row, *best[row]) for row in cohort.rows]) for best in (fast, slow)
    )
    print(f"Default tuner {fast_time:.3f} s, CPython with Optuna {slow_time:.1f} s")
    print(f"Speed-up: {slow_time / fast_time:.0f} times")
    print(
        f"Cost: {fast_costs.sum() / slow_costs.sum() - 1:+.2%}; lower on "
        f"{(fast_costs < slow_costs).sum()} SKUs, higher on {(fast_costs > slow_costs).sum()}"
    )


if __name__ == "__main__":
    main()
