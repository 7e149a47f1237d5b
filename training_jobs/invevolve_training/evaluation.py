"""Validity and success on held-out workspaces, with 95% intervals that treat a SKU as the unit.

A SKU's ten workspaces overlap in time, so they are not ten independent trials.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from invevolve_training.config import Config
from invevolve_training.problem import Problem, Problems, Scoring
from invevolve_training.reward import Judge
from invevolve_training.writers import ServedWriter, opening_request

BOTH_SCORINGS: tuple[Scoring, ...] = ("unseen", "history")
Sample = dict[str, Any]
"""One attempt as stored: `workspace`, `sku`, `policy`, `valid`, and its success by scoring."""


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.1%} ({self.low:.1%} to {self.high:.1%})"


def judged(judge: Judge, problem: Problem, source: str, scorings: Sequence[Scoring]) -> Sample:
    verdicts = {scoring: judge(problem, source, scoring) for scoring in scorings}
    return {
        "workspace": problem.name,
        "sku": problem.workspace.data_set.name,
        "unseen_domain": problem.workspace.data_set.is_unseen_domain,
        "policy": verdicts[scorings[0]].policy,
        "valid": all(verdict.valid for verdict in verdicts.values()),
        **{scoring: verdict.success for scoring, verdict in verdicts.items()},
        "source": source,
    }


def validate_served(writer: ServedWriter, judge: Judge, config: Config) -> list[Sample]:
    """Give a served model the prompts that a checkpoint gets on validation."""
    problems = Problems(config).of("validation", config.evaluation.validation_workspaces)
    return [
        judged(judge, problem, writer.write(opening_request(problem, place)), [config.scoring])
        for place, problem in enumerate(problems)
        for _ in range(config.evaluation.samples)
    ]


def rate(samples: Sequence[Sample], key: str) -> Estimate:
    """The mean over SKUs. Its t interval is never narrower than Wilson's over workspaces."""
    spread = _mean_of(list(_by_sku(samples, key).values()))
    count = len({sample["workspace"] for sample in samples})
    wilson = stats.binomtest(round(spread.value * count), count).proportion_ci(method="wilson")
    low, high = min(spread.low, wilson.low), max(spread.high, wilson.high)
    return Estimate(spread.value, max(float(low), 0), min(float(high), 1))


def gain(after: Sequence[Sample], before: Sequence[Sample], key: str) -> Estimate:
    """How much higher the rate is in `after`, paired by SKU."""
    first, second = _by_sku(before, key), _by_sku(after, key)
    return _mean_of([second[sku] - first[sku] for sku in first])


def good_share(
    judge: Judge, sources: Sequence[str], panel: Sequence[Problem], config: Config
) -> float:
    """The share of these draws from the model that lie in the paper's good region, G^tr.

    A canonical policy's success probability, Δ, is estimated on `panel`.
    """
    needed = int(np.ceil(config.evaluation.good_threshold * len(panel) - 1e-9))
    wins = np.zeros(len(sources), dtype=int)
    for played, problem in enumerate(panel):
        is_open = (wins < needed) & (wins + len(panel) - played >= needed)
        for at in np.flatnonzero(is_open).tolist():
            wins[at] += judge(problem, sources[at], config.scoring).success
    return float((wins >= needed).mean())


def _by_sku(samples: Sequence[Sample], key: str) -> Mapping[str, float]:
    outcomes = defaultdict(list)
    for sample in samples:
        outcomes[sample["sku"]].append(sample[key])
    return {sku: float(np.mean(values)) for sku, values in outcomes.items()}


def _mean_of(values: Sequence[float]) -> Estimate:
    mean = float(np.mean(values))
    if len(values) < 2:
        return Estimate(mean, -1, 1)
    radius = float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))
    return Estimate(mean, max(mean - radius, -1), min(mean + radius, 1))
