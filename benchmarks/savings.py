"""The Complete Journey backtest under each gate, and against other references.

python -m benchmarks.savings [VARIANT ...]
"""

import argparse
import time
from datetime import date

from benchmarks.grocery import grocery_cohort
from invevolve.epoch.reference import NAMED_REFERENCES
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.orders.backtest import run_backtest, saving_of
from invevolve.search.proposers.recipe import SEEDS

VARIANTS = {
    "cohort": (SearchOptions(), {}),
    "none": (SearchOptions(gate="none"), {}),
    "block-t": (SearchOptions(gate="block-t"), {}),
    "hoeffding": (SearchOptions(gate="hoeffding"), {}),
    "seeds": (SearchOptions(rounds=len(SEEDS)), {}),
    "forecast": (SearchOptions(reference=NAMED_REFERENCES["forecast"]), {}),
    "no-plans": (SearchOptions(), {"plans": ()}),
    "packs": (SearchOptions(), {"pack_size": 6, "order_days": (0, 3)}),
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
        switched = [sku.switched for each in run.stretches for sku in each.result.skus]
        cells = [
            name,
            f"{run.trace.reference.cost.mean():.2f}",
            f"{run.trace.policy.cost.mean():.2f}",
            f"{run.saving:.1%}",
            f"{min(saving_of(p.reference_cost, p.deployed_cost) for p in run.stretches):.1%}",
            f"{sum(switched) / len(switched):.1%}",
            str(sum(each.rolled_back_on is not None for each in run.stretches)),
            f"{time.perf_counter() - began:.0f} s",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
