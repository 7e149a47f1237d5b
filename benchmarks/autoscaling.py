"""Adds and removes the chart's generator and sandbox replicas under load, on loopback.

Run it from the repository's root: python -m benchmarks.autoscaling
"""

import argparse
import json
import tempfile
from pathlib import Path

from tests.deploy.load import POOLS, scale_under_load
from tests.services.postgres import Postgres


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=6, help="epochs at once")
    parser.add_argument("--skus", type=int, default=20, help="in each cohort")
    parser.add_argument("--model-seconds", type=float, default=1.0, help="per scripted reply")
    with tempfile.TemporaryDirectory() as folder, Postgres() as server:
        sizes = vars(parser.parse_args())
        figures = scale_under_load(Path(folder), server.new_database(), **sizes)
    for pool in POOLS:
        figures[pool] = {name: round(value, 1) for name, value in figures[pool].items()}
    print(json.dumps(figures, indent=2))
    lost = figures["epochs_failed_retried_or_cut_short"] + figures["orders_failed_or_fallen_back"]
    if lost or any(figures[pool]["exit_code"] for pool in POOLS):
        raise SystemExit("scaling lost work")


if __name__ == "__main__":
    main()
