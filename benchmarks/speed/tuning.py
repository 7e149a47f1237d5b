"""The default tuner, compile time included, against CPython with 50 Optuna trials per SKU.

Both tune the same rule on the 143 products, over the same days, ranges and opening stock. CPython
gets a bare loop with no limits or checks. The default tuner is so quick that noise matters, so its
time is the median of nine runs, each in a fresh process with a cold compiler.
"""

import math
import time
from collections.abc import Mapping

import numpy as np
import optuna

from benchmarks.fresh import in_a_fresh_process
from benchmarks.grocery import grocery_cohort
from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.policy.policy import Policy
from invevolve.replay.fitting.optuna_search import optuna_search
from invevolve.replay.fitting.space import space_of
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.shop.scenario import Scenario, common_start

RULES = {
    "Capped base-stock": BASELINES["capped-base-stock"],
    "Moving average with NumPy": f"""PARAMS = {{"z": (-1.0, 3.0), "cap_days": (0.5, 3.0)}}
{SIGNATURE}
    recent = demand_history[-28:] or [0.0]
    mean, days = np.mean(recent), lead_time + 1
    level = mean * days + kwargs["z"] * np.std(recent) * math.sqrt(days)
    return min(level - on_hand_inventory - sum(pipeline_inventory), kwargs["cap_days"] * mean)
""",
}


def python_cost(rule, setting: Scenario, row: int, values: dict[str, float]) -> float:
    terms, demand = setting.cohort.terms[row], setting.cohort.history.demand[row].tolist()
    stock, total, history = float(setting.opening.on_hand[row]), 0.0, []
    pipeline = setting.opening.past_orders[row, -terms.lead_time :].tolist()
    scored_from = int(setting.scored_from[row])
    for day, asked in enumerate(demand):
        stock += pipeline.pop(0)
        pipeline.append(0)
        pipeline[-1] = max(int(rule(stock, pipeline, history, terms.lead_time, **values) + 0.5), 0)
        lost, stock = max(asked - stock, 0), max(stock - asked, 0)
        history.append(asked)
        if day >= scored_from:
            total += terms.holding_cost * stock + terms.lost_sale_cost * lost
    return total


def tune_cold(source: str, cohort: Cohort) -> tuple[float, float, Mapping[str, Floats]]:
    """The time with the compiling, the time once compiled, and the values."""
    window = Window(0, cohort.periods)
    trial = Trial(source, cohort.rows, window, common_start(cohort, cohort.rows, 0), fit=window)
    began = time.perf_counter()
    (found,) = LocalRunner().run(cohort, [trial])
    between = time.perf_counter()
    LocalRunner().run(cohort, [trial])
    return between - began, time.perf_counter() - between, found.values


def compare(name: str, source: str, cohort: Cohort) -> None:
    window, module = Window(0, cohort.periods), {"np": np, "math": math}
    setting = Scenario.warmed(cohort, cohort.rows, window)
    exec(source, module)

    runs = [in_a_fresh_process(tune_cold, source, cohort) for _ in range(9)]
    (fast_time, warm_time), found = np.median([run[:2] for run in runs], axis=0), runs[0][2]
    fast = np.column_stack([found[parameter] for parameter in module["PARAMS"]])

    def cost(row: int, point: Floats) -> float:
        values = dict(zip(module["PARAMS"], point.tolist(), strict=True))
        return python_cost(module["get_order_quantity"], setting, row, values)

    def objective(rows: Ints, points: Floats) -> Floats:
        return np.array([[cost(rows[0], points[0, 0])]])

    began = time.perf_counter()
    space = space_of(Policy.parse(source).parameters, cohort, cohort.rows, window)
    slow = optuna_search(objective, space, seed=0)
    slow_time = time.perf_counter() - began

    ours, theirs = (
        np.array([cost(row, best[row]) for row in cohort.rows]) for best in (fast, slow)
    )
    print(
        f"{name}: {fast_time:.3f} s against {slow_time:.1f} s, {slow_time / fast_time:.0f} times; "
        f"once compiled {slow_time / warm_time:.0f} times; "
        f"cost {ours.sum() / theirs.sum() - 1:+.2%}, lower on {(ours < theirs).sum()} SKUs "
        f"and higher on {(ours > theirs).sum()}"
    )


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    cohort = grocery_cohort()
    for name, source in RULES.items():
        compare(name, source, cohort)


if __name__ == "__main__":
    main()
