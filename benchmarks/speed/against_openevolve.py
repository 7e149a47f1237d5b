"""Candidates a minute, and the best one's held-out cost, against OpenEvolve.

One scripted server gives both the same run of policies, which use the paper's contract and nothing
more. Both search the first 200 days of the 143 products on two cores. Each winner is then costed on
the other 165 days by the same plain Python loop.

    python -m benchmarks.speed.against_openevolve PYTHON_WITH_OPENEVOLVE
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from benchmarks.grocery import grocery_cohort
from benchmarks.speed import python_evaluator
from invevolve.cohort import Cohort
from invevolve.epoch.context import Context
from invevolve.epoch.searching import run_search
from invevolve.epoch.settings import Seams
from invevolve.llm.client import ChatClient, Sampling
from invevolve.llm.endpoint import Endpoint
from invevolve.llm.proposer import ModelProposer
from invevolve.options import SearchOptions
from invevolve.policy.baselines import SIGNATURE
from invevolve.replay.evaluator import Evaluator
from invevolve_sandbox import SandboxRunner
from tests.llm.scripted_server import MODEL, ScriptedServer, say

SEARCH_DAYS, CANDIDATES = 200, 60
_POSITION = "stock = on_hand_inventory + sum(pipeline_inventory) - lead_time * mean"
_PROJECTED = """stock = on_hand_inventory
    for arriving in pipeline_inventory:
        stock = max(stock - mean, 0) + arriving"""
POLICIES = [
    f"""SHARED_PARAMS = {{"cover": (0.0, 2.0), "safety": (-1.0, 3.0), "cap": (0.8, 2.5)}}
{SIGNATURE}
    recent = demand_history[-{days}:]
    mean = sum(recent) / max(len(recent), 1)
    {stock}
    order = kwargs["cover"] * mean + kwargs["safety"] * math.sqrt(mean) - stock
    return min(order, kwargs["cap"] * mean + {slack})
"""
    for slack, days, stock in product(
        (1, 0, 2, 3, 4), (28, 14, 42, 56, 84, 112), (_POSITION, _PROJECTED)
    )
]
Result = tuple[int, float, str, dict[str, float]]


def scripted(policies: list[str]) -> ScriptedServer:
    return ScriptedServer([say(f"```python\n{source}```") for source in policies])


def run_invevolve(cohort: Cohort) -> Result:
    began = time.perf_counter()
    with scripted(POLICIES) as server, SandboxRunner() as runner:
        client = ChatClient(Endpoint(server.url, MODEL), Sampling())
        context = Context(SearchOptions(rounds=CANDIDATES), Seams(ModelProposer(client), runner))
        search = run_search(Evaluator(cohort, runner), context, SEARCH_DAYS)
    best = min((c for c in search.candidates if c.round), key=lambda c: c.cost)
    return search.valid, time.perf_counter() - began, best.proposal.source, dict(best.values)


def run_openevolve(python: str, cohort: Cohort, trials: int) -> Result:
    with tempfile.TemporaryDirectory() as name, scripted(POLICIES[1:]) as server:
        task, log, initial = (Path(name, file) for file in ("task.json", "log", "initial.py"))
        demand = cohort.history.demand[:, :SEARCH_DAYS].tolist()
        task.write_text(
            json.dumps({"demand": demand, "days": SEARCH_DAYS, "trials": trials, "log": str(log)})
        )
        initial.write_text(POLICIES[0])
        arguments = [server.url, MODEL, initial, str(CANDIDATES - 1), Path(name, "out")]
        environment = os.environ | {"BENCHMARK_TASK": str(task), "OPENAI_API_BASE": server.url}
        began = time.perf_counter()
        subprocess.run([python, python_evaluator.__file__, *arguments], env=environment, check=True)
        seconds = time.perf_counter() - began
        evaluated = [json.loads(line) for line in log.read_text().splitlines()]
    _, source, values = min(evaluated, key=lambda entry: entry[0])
    return len(evaluated), seconds, source, values


def main() -> None:
    cohort, python = grocery_cohort(), sys.argv[1]
    runs = {
        "InvEvolve, sandboxed and tuned": run_invevolve(cohort),
        "OpenEvolve, 50 Optuna trials": run_openevolve(python, cohort, 50),
        "OpenEvolve, untuned": run_openevolve(python, cohort, 0),
    }
    print("| System | Candidates | Time | A minute | Held-out cost |\n" + "|---" * 5 + "|")
    for name, (count, seconds, source, values) in runs.items():
        module = {"math": math}
        exec(source, module)
        rule, demand = module["get_order_quantity"], cohort.history.demand.tolist()
        cost = python_evaluator.average_cost(rule, demand, values, SEARCH_DAYS, cohort.periods)
        print(f"| {name} | {count} | {seconds:.1f} s | {60 * count / seconds:.1f} | {cost:.2f} |")


if __name__ == "__main__":
    main()
