"""The in-process `PolicyRunner`. For code that a model wrote, use the sandbox instead."""

import atexit
import os
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from copy import copy
from dataclasses import replace

import numpy as np

from invevolve.cohort import Cohort
from invevolve.errors import PolicyError
from invevolve.policy.policy import Policy
from invevolve.replay.fitting.fit import fit
from invevolve.replay.fitting.shards import can_be_split, joined, split
from invevolve.replay.simulation.engine import Engine
from invevolve.replay.simulation.term_values import run_term
from invevolve.replay.trials import Replay, Trial
from invevolve.replay.workers import Workers
from invevolve.shop.scenario import Scenario
from invevolve.threads import SMALL, inside_a_task, side_by_side, spare_cores, thread_count

# SKUs that are tuned in step. Fewer leave too much to Python, and more overflow the cache.
_SMALLEST_SHARD, _LARGEST_SHARD = 1000, 2500
# So few SKUs share a lead time or a pack size by chance, and the next request's will differ.
_FEW_ORDERS = 32


class LocalRunner:
    """Calls that overlap share a large cohort as threads, and take a small one to `WORKERS`."""

    overlaps = True

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        if inside_a_task() and cohort.history.demand.size <= SMALL:
            return WORKERS.run(cohort, trials)
        return _run_all(cohort, trials)


def _run_all(cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
    # Threads last for one call only, which keeps the process safe to fork between calls.
    with ThreadPoolExecutor(thread_count()) as pool:
        return [_run(cohort, trial, pool) for trial in trials]


def _run(cohort: Cohort, trial: Trial, pool: Executor) -> Replay:
    try:
        policy = Policy.parse(trial.source)
    except PolicyError as error:
        return Replay.failed(trial, str(error))
    if trial.term:
        return run_term(policy, cohort, trial, pool)
    count = len(trial.rows)
    given = {name: np.broadcast_to(values, count) for name, values in trial.values.items()}
    if not count:
        return Replay(np.zeros((0, trial.window.periods)), given)
    if not all((np.abs(values) <= 2**53).all() for values in given.values()):
        return Replay.failed(trial, "a parameter's value is not a usable number")
    declared = {parameter.name: parameter for parameter in policy.parameters}
    free = [p for p in policy.parameters if p.name not in given and trial.fit is not None]
    is_whole = {parameter.name: parameter.whole for parameter in free} | {
        name: (name not in declared or declared[name].whole) and bool((values % 1 == 0).all())
        for name, values in given.items()
    }
    wide = bool(free) and trial.tuner == "fast"
    brief = trial.unrounded or (not free and trial.window.periods == 1 and count <= _FEW_ORDERS)
    # The columns are put in one order however they arrive, so that the policy compiles once.
    columns = dict(sorted(is_whole.items()))
    prepared = Engine(policy, cohort, columns, pool, wide, brief)

    def replay(shard: Trial) -> Replay:
        engine = copy(prepared)  # each takes its own notes
        values = fit(engine, shard, cohort, free) if free else given
        table = np.reshape([values[n] for n in columns], (len(columns), len(shard.rows))).T
        scenario = Scenario(cohort, shard.rows, shard.window, shard.opening, None, shard.unrounded)
        is_stepped = cohort.is_stepped and shard.window.periods > 1
        orders, failures = (engine.settled_orders if is_stepped else engine.orders)(scenario, table)
        found = {name: np.array(values[name]) for name in columns}
        return Replay(orders, found, failures, engine.interpreted)

    # Between calls of machine code a tuner uses one core, so several tuners keep more of them busy.
    fewest = -(-count // _LARGEST_SHARD)
    shards = max(fewest, min(count // _SMALLEST_SHARD, spare_cores() + 1))
    if shards > 1 and wide and can_be_split(trial):
        parts = split(replace(trial, seconds=trial.seconds and trial.seconds / fewest), shards)
        return joined(parts, list(side_by_side(replay, parts)))
    return replay(trial)


WORKERS = Workers(_run_all)
atexit.register(WORKERS.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=WORKERS.disown)
