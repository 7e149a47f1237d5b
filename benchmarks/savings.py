"""The Complete Journey backtest under each gate, and against other references.

python -m benchmarks.savings [VARIANT ...]
"""

import argparse
import time
from datetime import date

from benchmarks.grocery import grocery_cohort
from invevolve.epoch.reference import NAMED_REFERENCES
from invevolve.epoch.settings import Seams, Settings
from invevolve.gate.evidence import Gate
from invevolve.orders.backtest import run_backtest, saving_of
from invevolve.search.proposers.recipe import SEEDS

VARIANTS = {
    "cohort": (Settings(), {}),
    "none": (Settings(gate=Gate("none")), {}),
    "block-t": (Settings(gate=Gate("block-t")), {}),
    "hoeffding": (Settings(gate=Gate("hoeffding")), {}),
    "seeds": (Settings(rounds=len(SEEDS)), {}),
    "forecast": (Settings(reference=NAMED_REFERENCES["forecast"]), {}),
    "no-plans": (Settings(), {"plans": ()}),
    "packs": (Settings(), {"pack_size": 6, "order_days": (0, 3)}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("variants", nargs="*", metavar="VARIANT", help=", ".join(VARIANTS))
    names = parser.parse_args().variants or list(VARIANTS)
    print("| Variant | Reference | Deployed | Saving | Worst epoch | Switched | Rollbacks | Time |")
    print("|---" * 8 + "|")
    for name in names:
        settings, terms = VARIANTS[name]
        cohort, began = grocery_cohort(**terms), time.perf_counter()
        run = run_backtest(cohort, settings, Seams(), date(2017, 5, 6), every=30)
        switched = [sku.switched for period in run.periods for sku in period.result.skus]
        cells = [
            name,
            f"{run.trace.reference.cost.mean():.2f}",
            f"{run.trace.policy.cost.mean():.2f}",
            f"{run.saving:.1%}",
            f"{min(saving_of(p.reference_cost, p.deployed_cost) for p in run.periods):.1%}",
            f"{sum(switched) / len(switched):.1%}",
            str(sum(period.rolled_back_on is not None for period in run.periods)),
            f"{time.perf_counter() - began:.0f} s",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
