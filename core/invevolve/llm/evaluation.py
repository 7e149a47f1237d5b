"""What a workspace's `evaluation.py` does."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from invevolve.errors import PolicyError
from invevolve.llm.run_arrays import Run
from invevolve.llm.workbench import Workbench, command_seconds
from invevolve.search.feedback import Costs

_SKUS_LISTED = 15


def main(workspace: Path, arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("evaluation.py", description="Tune and replay policies.")
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE")
    add("--per-sku", action="store_true", help="list the worst and best SKUs against the champion")
    add("--set", action="append", type=_assignment, default=[], metavar="NAME=VALUE", help="fix it")
    add("--trials", type=int, default=0, metavar="N", help="try at most N sets of values")
    options = parser.parse_intermixed_args(arguments)
    deadline = time.monotonic() + 0.8 * command_seconds()
    workbench, status = Workbench(workspace), 0
    for done, path in enumerate(options.files):
        seconds = max(deadline - time.monotonic(), 0.01) / (len(options.files) - done)
        try:
            run = workbench.replay(path, max(options.trials, 0), seconds, **dict(options.set))
            lines = [str(run), *(_per_sku(run, workbench.champion) if options.per_sku else [])]
        except (OSError, UnicodeError, PolicyError) as error:
            lines, status = [f"failed: {error}"], 1
        print(f"{path}:", "\n  ".join(lines), flush=True)
    return status


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    return name, float(value)


def _per_sku(run: Run, champion: Run) -> list[str]:
    own, rival = run.tuning.outcome, champion.tuning.outcome
    extra, scale = Costs.of(run.cohort, own, rival), max(float(rival.cost.sum()), 1e-12)
    if not extra.total.any():
        costliest = Costs.of(run.cohort, own).by_sku(scale, 2 * _SKUS_LISTED)
        return ["SKUs by their share of the cost:", *costliest]
    return [
        "SKUs that cost more than under the champion, as shares of its total:",
        *extra.by_sku(scale, _SKUS_LISTED),
        "SKUs that cost less:",
        *extra.by_sku(scale, _SKUS_LISTED, sign=-1),
    ]
