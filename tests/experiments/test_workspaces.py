from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from benchmarks.experiments.complete_journey import screened
from benchmarks.experiments.neural.problem import arrays_of
from benchmarks.experiments.workspace import UNSEEN_DAYS, HeldBack
from benchmarks.experiments.workspace_report import record
from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.synthetic import workspaces


@pytest.fixture(scope="module")
def cohort():
    return next(w for w in workspaces(3, "train") if w.data_set.known_ahead).cohort()


def with_demand_tripled(cohort, start):
    demand = cohort.history.demand.copy()
    demand[:, start:] = 3 * demand[:, start:] + 1
    return replace(cohort, history=replace(cohort.history, demand=demand))


class Spy(BuiltinProposer):
    def propose(self, request):
        self.seen = request.cohort.periods, [(c.id, c.cost) for c in request.pool]
        return super().propose(request)


def test_unseen_days_change_the_costs_but_not_the_search(cohort):
    spies, settings = (Spy(), Spy()), SearchOptions(rounds=2, gate="block-t")
    usual, busy = (
        HeldBack(days).judge(settings, Seams(spy)).iloc[0]
        for days, spy in zip((cohort, with_demand_tripled(cohort, 100)), spies, strict=True)
    )
    assert spies[0].seen == spies[1].seen
    assert spies[0].seen[0] == cohort.periods - UNSEEN_DAYS
    assert usual.policy == busy.policy
    assert busy.reference > 2 * usual.reference
    assert usual.hindsight <= usual.reference


def test_a_history_long_enough_for_a_season_is_judged_with_it():
    days, random = np.arange(600), np.random.default_rng(0)
    sales = random.poisson(40 + 30 * np.sin(2 * np.pi * days / 364), (1, 600)).astype(float)
    history = SalesHistory(("ice",), date(2021, 1, 4), sales, np.ones(sales.shape, dtype=bool))
    space = HeldBack(Cohort(history, (Terms(5, 1, 10),)))
    found = space.judge(SearchOptions(rounds=1, gate="block-t"), Seams()).iloc[0]
    assert found.ungated < found.reference


def test_the_networks_see_no_demand_before_its_day_has_ended(cohort):
    # A quiet day, since the level counts two spikes of different sizes alike.
    day = 100 + int(cohort.history.demand[0, 100:-1].argmin())
    usual, busy = (arrays_of([HeldBack(c)]) for c in (cohort, with_demand_tripled(cohort, day)))
    for name in ("context", "scale"):
        assert np.array_equal(usual[name][:, : day + 1], busy[name][:, : day + 1])
        assert not np.array_equal(usual[name][:, day + 1], busy[name][:, day + 1])


def test_a_tie_is_not_a_win():
    cases = pd.DataFrame({"sku": list("abcd"), "reference": 10.0, "hindsight": 8.0})
    found = record(cases.assign(ours=[7, 9, 10, 12]), "ours")
    assert found["Wins"].startswith("2/4, 50%")
    assert (found["Ties"], found["Wins against hindsight"]) == ("1", "25%")
    assert found["Saving where it wins"] == "20.0%"
    assert found["Mean saving"].startswith("5.0%")


def test_the_screening_looks_at_both_windows():
    sales = np.ones((3, 130))
    sales[0, :20], sales[1, -6:], sales[2, ::7] = 0, 0, 0
    assert screened(sales).tolist() == [2]
