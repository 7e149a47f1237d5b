"""Checks the cohort gate's error rate by simulation, and fails if a guarantee is too often false.

python -m benchmarks.calibration [--parts certifier,epochs,survival] [--trials 300]
"""

import argparse

from scipy import stats

from benchmarks.calibration import certifier, epochs
from benchmarks.calibration.demands import COHORTS, DEMANDS, LATE, WEEKLY
from invevolve.gate.evidence import Gate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", default="certifier,epochs,survival")
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--days", type=int, default=56, help="held out, for the certifier alone")
    parser.add_argument("--epochs", type=int, default=2, help="in a row, in each trial")
    hardest = "rare-losses,weekly-seasonal,cross-correlated,autocorrelated,late-deliveries"
    parser.add_argument("--demands", default=hardest, help=f"for epochs: {', '.join(DEMANDS)}")
    args, rates = parser.parse_args(), [0.0]
    if "certifier" in args.parts:
        print("| Demand | SKUs | False, leaner candidate | False, fuller candidate | Power |")
        for name in (name for name in DEMANDS if name not in WEEKLY + LATE):
            rates += certifier.calibrate(name, args.trials, args.days)
    if "epochs" in args.parts:
        print("\n| Demand | SKUs | Kind | False, by epoch | Deployed, by epoch |")
        for name in args.demands.split(","):
            for skus in COHORTS:
                rates += epochs.calibrate(name, skus, args.trials, args.epochs)
    if "survival" in args.parts:
        print(
            "\n| SKUs | Demand | Deployed | Gone in 3 weeks | 6 | 12 | Still in use, and losing |"
        )
        for skus in COHORTS:
            for rise in (0.15, 0.4):
                epochs.survival(skus, rise, args.trials // 6)
    allowed = stats.binom.ppf(0.975, args.trials, Gate().error_rate) / args.trials
    print(f"\nWorst false guarantees: {max(rates):.1%}; δ with binomial error allows {allowed:.1%}")
    raise SystemExit(int(max(rates) > allowed))


if __name__ == "__main__":
    main()
