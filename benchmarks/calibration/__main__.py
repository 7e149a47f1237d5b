"""Checks the cohort gate's error rate by simulation, and fails if a guarantee is too often false.

python -m benchmarks.calibration [--parts certifier,epochs,survival] [--trials 300]
"""

import argparse
from itertools import product

from scipy import stats

from benchmarks.calibration import certifier, epochs
from benchmarks.calibration.demands import COHORTS, DEMANDS, LATE, WEEKLY
from invevolve.gate.evidence import Gate

_FIRST_EPOCHS = dict.fromkeys(WEEKLY, (36,)) | {"weekly-seasonal": (36, 116)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default="certifier,epochs,survival")
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--epochs", type=int, default=12, help="in a row, in each trial")
    parser.add_argument("--skus", default=",".join(map(str, COHORTS)))
    hardest = ",".join(["rare-losses", "cross-correlated", "autocorrelated", *LATE, *WEEKLY])
    parser.add_argument("--demands", default=hardest, help=f"all, or {', '.join(DEMANDS)}")
    args, rates = parser.parse_args(), [0.0]
    names = list(DEMANDS) if args.demands == "all" else args.demands.split(",")
    sizes = list(map(int, args.skus.split(",")))
    if "certifier" in args.parts:
        print("| Demand | SKUs | Ever false, leaner candidate | Fuller candidate | Power |")
        for name in (name for name in names if name not in LATE):
            rates += certifier.calibrate(name, args.trials, args.epochs, sizes)
    if "epochs" in args.parts:
        print(
            "\n| Demand | First epoch | SKUs | Kind | Ever false | Certified on a year of sales "
            "| On a year more | Wait, over more_days |"
        )
        for name in names:
            for first, skus in product(_FIRST_EPOCHS.get(name, (112,)), sizes):
                rates.append(epochs.calibrate(name, skus, first, args.trials, args.epochs))
    if "survival" in args.parts:
        print(
            "\n| SKUs | Demand | Deployed | Gone in 3 weeks | 6 | 12 | Still in use, and losing |"
        )
        for skus in COHORTS[1:]:  # one SKU is seldom deployed at all
            for rise in (0.15, 0.4):
                epochs.survival(skus, rise, args.trials // 6)
    allowed = stats.binom.ppf(0.975, args.trials, Gate().error_rate) / args.trials
    print(f"\nWorst false guarantees: {max(rates):.1%}; δ with binomial error allows {allowed:.1%}")
    raise SystemExit(int(max(rates) > allowed))


if __name__ == "__main__":
    main()
