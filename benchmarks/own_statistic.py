"""How long a policy with its own 200-day statistic and ten shared parameters takes to tune.

python -m benchmarks.own_statistic
"""

import statistics
import time
from dataclasses import replace

from benchmarks.grocery import grocery_cohort
from invevolve.epoch.searching import standard_rule
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.white_box import with_models
from invevolve.policy.baselines import SIGNATURE
from invevolve.policy.statistics import UPDATE_SIGNATURE
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner

OWN_LEVEL = f"""
SHARED_PARAMS = {{
    "own": (0.0, 1.0), "fast": (0.0, 0.5), "trust": (0.5, 1.3), "softness": (0.0, 3.0),
    "safety": (0.0, 2.0), "coverage": (0.4, 1.6), "extra": (-1.5, 1.5), "stock": (0.4, 1.2),
    "swell": (0.0, 0.5), "gain": (0.3, 1.1),
}}
STATISTICS = {{"quiet_level": 0.0}}

{UPDATE_SIGNATURE}
    sales, lifts = demand_history[-200:], kwargs["past_multipliers"][-200:]
    ceiling = 4 * sum(sales) / sum(lifts) + 3
    sold = lifted = 0.0
    gap = 0
    for units, lift in zip(sales, lifts):
        gap = 0 if units > 0 else gap + 1
        if gap < 5:
            sold = 0.98 * sold + min(units, ceiling * lift)
            lifted = 0.98 * lifted + lift
    return {{"quiet_level": sold / max(lifted, 1e-9)}}

{SIGNATURE}
    level = kwargs["level_slow"] + kwargs["own"] * (kwargs["quiet_level"] - kwargs["level_slow"])
    level += kwargs["fast"] * (kwargs["level_fast"] - level)
    lifts = [max(1 + kwargs["trust"] * (lift - 1), 0) for lift in kwargs["multipliers"]]
    stock, noise = on_hand_inventory, kwargs["dispersion"] + kwargs["swell"] * level
    for day in range(lead_time):
        left = stock - level * lifts[day]
        doubt = kwargs["softness"] * noise * level * lifts[day]
        stock = (left + math.sqrt(left * left + doubt)) / 2 + pipeline_inventory[day]
    needed = level * sum(lifts[lead_time:])
    target = kwargs["coverage"] * needed + kwargs["safety"] * math.sqrt(noise * needed)
    return kwargs["gain"] * (target + kwargs["extra"] - kwargs["stock"] * stock)
"""


def main() -> None:
    cohort = with_models(grocery_cohort())
    evaluator, _ = Evaluator(cohort, LocalRunner()), signals_of(cohort).spread
    rules = {
        "built-in": (rule := standard_rule(cohort)),
        "own statistic": replace(rule, source=OWN_LEVEL),
    }
    seconds: dict[str, list[float]] = {name: [] for name in rules}
    for turn in range(4):
        for name, rule in rules.items():
            # New text and a new name, so that nothing is kept from the turn before.
            source = rule.source.replace('"softness"', f'"softness_{turn}"')
            began = time.process_time()
            replay = evaluator.tune(replace(rule, source=source), cohort.periods).replay
            seconds[name].append(time.process_time() - began)
            assert not (replay.failures or replay.interpreted)
    built_in, own = (statistics.median(each[1:]) for each in seconds.values())
    print(f"{len(cohort.skus)} SKUs, processor time with compiling: built-in {built_in:.2f} s,")
    print(f"own statistic {own:.2f} s, ratio {own / built_in:.1f}")


if __name__ == "__main__":
    main()
