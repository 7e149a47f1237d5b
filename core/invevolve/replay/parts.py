"""A large cohort reaches a runner in parts, so that no runner needs memory for all of it.

A runner keeps several tables for each SKU and period, and the sandbox keeps them for each call
under way. A SKU's forecast is already fitted, so a part has the same tables as the whole.
"""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Ints
from invevolve.cohort import Cohort
from invevolve.replay.fitting.shards import joined, split, tunes_shared
from invevolve.replay.trials import PolicyRunner, Replay, Trial
from invevolve.threads import LARGE


def part_count(cohort: Cohort, skus: int) -> int:
    return max(min(-(-skus * cohort.periods // LARGE), skus), 1)


def is_large(cohort: Cohort) -> bool:
    return part_count(cohort, len(cohort.skus)) > 1


def parts_of(cohort: Cohort) -> list[Ints]:
    return np.array_split(cohort.rows, part_count(cohort, len(cohort.skus)))


def run_in_parts(runner: PolicyRunner, cohort: Cohort, trial: Trial) -> Replay:
    shards = split(trial, 1 if tunes_shared(trial) else part_count(cohort, len(trial.rows)))
    replays = []
    for shard in shards:
        part = cohort.select(shard.rows)
        replays += runner.run(part, [replace(shard, rows=part.rows)])
    return joined(shards, replays)
