"""A workspace's data, forecasts and replays as arrays. It runs inside the sandbox, and only advises
the agent: whatever is submitted is evaluated afresh, by the same code."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import PLAIN
from invevolve.cohort.supply import longest_wait
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.searching import open_pool
from invevolve.errors import PolicyError
from invevolve.gate.contest import Contest
from invevolve.gate.evidence import Gate
from invevolve.llm.lineage import AGENT
from invevolve.llm.parents import champion_of
from invevolve.llm.prompt import standing
from invevolve.llm.quoting import listed_values
from invevolve.llm.run_arrays import Run, input_array
from invevolve.llm.sequence_file import MODELS, SEARCH, SEQUENCE, load_cohort, load_request
from invevolve.llm.shell import SECONDS_VARIABLE
from invevolve.policy.policy import Policy
from invevolve.replay import inputs
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation.engine import Engine
from invevolve.replay.trials import Replay, Trial
from invevolve.replay.tuning import Proposal, Tuning, outcome_of
from invevolve.search.pool import Pool
from invevolve.search.proposals import Candidate, Scoring
from invevolve.shop.scenario import Scenario

GUIDE = """\
from tools import problem

problem.demand                 # SKU x period, beside problem.skus and problem.dates
problem.scored                 # the slice of periods that costs are counted on
problem.features, problem.attributes, problem.notes, problem.stock_outs
problem.plans                  # by name, SKU x period, and on past the last sales
problem.terms                  # by name, a number per SKU: lead_time, order_cost, shelf_life...
problem.deliveries             # "supplier" per SKU; the "delay" and "fill" of each period's order
problem.input("level_slow")    # any key of kwargs as SKU x period, as known on that morning
problem.input("forecast")      # a list ahead as SKU x period x ahead
run = problem.replay("baseline_policies/newsvendor.py", z=1.0)  # a path or text; z is fixed
print(run)                     # what evaluation.py prints
run.cost, run.orders, run.on_hand, run.left, run.lost, run.wasted   # masked where not scored
run.costs, run.expiring        # by kind; SKU x period x periods left to sell
run.values, run.statistics, run.terms   # by name: a number per SKU; SKU x period
run.input("forecast")          # with that policy's forecast terms
worse = (run.cost - problem.champion.cost).sum(axis=1)
"""

_RIVALS = ".rivals.npz"
# Of the time for one policy: it is compiled, tuned, and tuned again for validation.
_TUNING_SHARE = 0.35


def command_seconds() -> float:
    return float(os.environ.get(SECONDS_VARIABLE, "60"))


class Workbench:
    """`GUIDE` shows its use."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        sales = load_cohort(*((folder / name).read_bytes() for name in (SEQUENCE, MODELS)))
        self._request = load_request((folder / SEARCH).read_bytes(), *sales)
        self.cohort, window = sales
        history = self.cohort.history
        self.skus, self.demand = history.skus, history.demand
        self.attributes = {sku: item.attributes for sku, item in history.items.items()}
        self.dates = history.calendar.dates(history.start, np.arange(history.periods))
        self.scored, self.stock_outs = slice(window.start, window.stop), history.cut_short
        self.features = {name: t[:, : history.periods] for name, t in history.features.items()}
        self.plans = {name: history.features[name] for name in self.cohort.known_ahead}
        self.terms = {name: self.cohort.term(name) for name in ("lead_time", *inputs.TERMS)}
        self.notes = history.notes

    @property
    def deliveries(self) -> dict[str, Floats | Ints]:
        """Empty if all come as promised. Orders that have not come are masked."""
        if not (supply := self.cohort.supply):
            return {}
        is_open = supply.delays > longest_wait(self.cohort.calendar)
        delay, fill = (np.ma.masked_array(t, is_open) for t in (supply.delays, supply.fills))
        return {"supplier": supply.members, "delay": delay, "fill": fill}

    def input(self, name: str) -> Floats:
        return input_array(name, self.cohort)

    @cached_property
    def champion(self) -> Run:
        assert self._pool.leader is not None
        return self._run(*self._pool.leader)

    def replay(
        self, policy: str | Path, /, trials: int = 0, seconds: float = 0, **fixed: float
    ) -> Run:
        """Tune, replay and appraise a policy as the search will. Raises `PolicyError`."""
        is_text = isinstance(policy, str) and "\n" in policy
        source = str(policy) if is_text else Path(policy).read_text("utf-8-sig")
        columns = dict(sorted((p.name, p.whole) for p in Policy.parse(source).parameters))
        if unknown := fixed.keys() - columns.keys():
            raise PolicyError(f"it has no parameter named {min(unknown)}")
        engine = Engine(Policy.parse(source), self.cohort, columns, None, wide=bool(columns))
        if engine.interpreted and not trials:
            raise PolicyError(
                f"{engine.interpreted}. It would run hundreds of times slower, and be tuned badly: "
                "rewrite that line, or limit the trials to run it anyway"
            )
        pool, share = self._pool, _TUNING_SHARE * (seconds or command_seconds())
        limited = replace(pool.evaluator, runner=_Limited(fixed, trials, share))
        known = set(pool.validation.rivals)
        found = pool.appraise(Proposal(source, AGENT), limited, as_known=not (fixed or trials))
        if set(pool.validation.rivals) != known:
            with suppress(OSError):
                np.savez(self._folder / _RIVALS, allow_pickle=False, **pool.validation.rivals)
        return self._run(*found)

    def _run(self, candidate: Candidate, tuning: Tuning) -> Run:
        lines = [
            standing(candidate, self._request),
            f"tuned (median over SKUs): {listed_values(candidate.values)}",
            *candidate.feedback.splitlines(),
        ]
        return Run(tuning, "\n  ".join(lines))

    @cached_property
    def _pool(self) -> Pool:
        request, cohort = self._request, self.cohort
        scoring = request.scoring or Scoring(Gate())
        forecasts = dict.fromkeys(set(scoring.forecasters) - {PLAIN}, cohort)
        evaluator = Evaluator(
            cohort, LocalRunner(), scoring.tuner, request.seed, request.window.periods, forecasts
        )
        scenario = Scenario.warmed(cohort, cohort.rows, request.window)
        if (orders := scoring.reference_orders) is None:
            policies, _ = fit_reference(evaluator, scoring.reference, cohort.periods)
            orders = evaluator.replay(policies, scenario.window, scenario.opening).orders
        margins = np.array(scoring.shift_margins)
        outcome = outcome_of(scenario, orders)
        contest = Contest(cohort, outcome, scoring.gate, margins, scoring.comparisons)
        pool = open_pool(evaluator, contest, scoring)
        with suppress(OSError, ValueError, EOFError, BadZipFile):
            pool.validation.rivals = dict(np.load(self._folder / _RIVALS))
        pool.candidates += request.pool
        if champion := champion_of(request):
            proposal = evaluator.paired(champion.proposal, scoring.forecaster)
            values = {n: np.full(len(cohort.skus), v) for n, v in champion.values.items()}
            if scoring.champion_orders is None:
                tuning = evaluator.tune(proposal, cohort.periods, fixed=champion.values)
            else:
                own = replace(scenario, cohort=evaluator.seen_by(proposal))
                tuning = Tuning(proposal, Replay(scoring.champion_orders, values), own)
            pool.leader = champion, tuning
        return pool


@dataclass(frozen=True)
class _Limited:
    """A runner with the values that the agent has fixed, and its limits on tuning."""

    fixed: Mapping[str, float]
    most_points: int
    seconds: float

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        def limited(trial: Trial) -> Trial:
            fixed = {name: np.full(len(trial.rows), float(v)) for name, v in self.fixed.items()}
            values = {**trial.values, **fixed}
            return replace(trial, values=values, most_points=self.most_points, seconds=self.seconds)

        return LocalRunner().run(cohort, [limited(trial) for trial in trials])
