"""A large cohort reaches a runner in parts, so that no runner needs memory for all of it.

A runner keeps several tables for each SKU and period, and the sandbox keeps them for each call
under way. A SKU's forecast is already fitted, so a part has the same tables as the whole.
"""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Ints
from invevolve.cohort import Cohort
from invevolve.replay.fitting.shards import joined, part_of, tunes_shared
from invevolve.replay.trials import PolicyRunner, Replay, Trial
from invevolve.threads import LARGE


def part_count(cohort: Cohort, skus: int) -> int:
    return max(min(-(-skus * cohort.periods // LARGE), skus), 1)


def is_large(cohort: Cohort) -> bool:
    return part_count(cohort, len(cohort.skus)) > 1


def parts_of(cohort: Cohort, rows: Ints | None = None) -> list[Ints]:
    """Places among `rows`, or among all. The SKUs of a joint order stay together."""
    rows = cohort.rows if rows is None else rows
    parts = np.array_split(np.arange(len(rows)), part_count(cohort, len(rows)))
    if not (cohort.buying and cohort.buying.is_joint and len(parts) > 1):
        return parts
    members = cohort.buying.members[rows]
    ranked = np.argsort(members, kind="stable")
    cuts = np.array([part[0] for part in parts[1:]])
    whole = np.searchsorted(members[ranked], members[ranked][cuts])
    cuts = np.where(members[ranked][cuts] > 0, whole, cuts)
    return [np.sort(part) for part in np.split(ranked, cuts) if len(part)]


def run_in_parts(runner: PolicyRunner, cohort: Cohort, trial: Trial) -> Replay:
    places = [np.arange(len(trial.rows))] if tunes_shared(trial) else parts_of(cohort, trial.rows)
    shards, replays = [part_of(trial, its) for its in places], []
    for shard in shards:
        part = cohort.select(shard.rows)
        replays += runner.run(part, [replace(shard, rows=part.rows)])
    replay, ranked = joined(shards, replays), np.concatenate(places)
    if (np.diff(ranked) > 0).all():
        return replay
    back, failures = (
        np.argsort(ranked),
        {int(ranked[at]): why for at, why in replay.failures.items()},
    )
    values = {name: column[back] for name, column in replay.values.items()}
    return replace(replay, orders=replay.orders[back], values=values, failures=failures)
