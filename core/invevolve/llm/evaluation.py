"""What a workspace's `evaluation.py` does. It runs inside the sandbox, and only advises the agent:
whatever is submitted is evaluated afresh."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from invevolve.errors import PolicyError
from invevolve.llm.briefing import listed_values
from invevolve.llm.sequence_file import MODELS, SEQUENCE, load_cohort
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.seams import Proposal


def main(workspace: Path, arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("evaluation.py", description="Tune and replay policies.")
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--per-sku", action="store_true", help="also list every SKU's result")
    options = parser.parse_args(arguments)
    cohort, window = load_cohort(*((workspace / name).read_bytes() for name in (SEQUENCE, MODELS)))
    evaluator, status = Evaluator(cohort, LocalRunner()), 0
    for path in options.files:
        try:
            lines = _results(evaluator, path.read_text("utf-8-sig"), window.stop, options.per_sku)
        except (OSError, UnicodeError, PolicyError) as error:
            lines, status = [f"failed: {error}"], 1
        print(f"{path}:", "\n  ".join(lines), flush=True)
    return status


def _results(evaluator: Evaluator, source: str, before: int, per_sku: bool) -> list[str]:
    Policy.parse(source)
    tuning, skus = evaluator.tune(Proposal(source, "agent"), before), evaluator.cohort.skus
    if failures := tuning.replay.failures:
        raise PolicyError(f"SKU {skus[min(failures)]}: {failures[min(failures)]}")
    outcome = tuning.outcome
    lines = [
        f"cost {outcome.mean(outcome.cost, per_sku=False)[0]:.5g} "
        f"per SKU-{evaluator.cohort.calendar.period}, "
        f"fill rate {outcome.fill_rate(per_sku=False)[0]:.1%}",
        f"tuned (median over SKUs): {listed_values(tuning.medians())}",
    ]
    if tuning.replay.interpreted:
        lines.append(f"ran slowly and was tuned less: {tuning.replay.interpreted}")
    if per_sku:
        for row, cost in enumerate(outcome.mean(outcome.cost, per_sku=True)):
            lines.append(
                f"{skus[row]}: cost {cost:.5g}, {listed_values(tuning.fitted(row).values)}"
            )
    return lines
