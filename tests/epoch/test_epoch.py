from dataclasses import replace

import numpy as np
import pytest

from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.gate.certifier import LocalCertifier
from invevolve.options import SearchOptions
from invevolve.policy.baselines import BASELINES
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Proposals
from invevolve.search.proposers.builtin import BuiltinProposer
from tests.cohorts import (
    but,
    cohort_of,
    policy_source,
    promoted,
)

QUICK = SearchOptions(rounds=3)


class Scripted:
    def __init__(self, *sources):
        self.sources, self.requests = sources, []

    def propose(self, request):
        self.requests.append(request)
        if request.round > len(self.sources):
            return Proposals((), stop="the script ended")
        return Proposals((Proposal(self.sources[request.round - 1], "model"),), tokens=5)


class Watched(BuiltinProposer):
    def __init__(self):
        self.requests = []

    def propose(self, request):
        self.requests.append(request)
        return super().propose(request)


def statuses(result):
    return [sku.status for sku in result.skus]


def changed(cohort, **fields):
    return replace(cohort, history=replace(cohort.history, **fields))


def test_a_real_saving_is_certified_and_deployed():
    result = run_epoch(promoted(), QUICK, Seams()).result
    (certificate,) = result.certificates
    assert set(statuses(result)) == {"certified"}
    assert certificate.best.lower > 0.2 * certificate.reference_cost
    assert result.skus[0].deployed.proposer == "builtin"
    assert result.skus[0].reference.proposer == "baseline"


def test_the_search_goes_beyond_its_seeds_and_is_the_same_on_any_number_of_cores(monkeypatch):
    results = []
    for threads, seed in (("1", 3), ("4", 3), ("4", 4)):
        monkeypatch.setenv("INVEVOLVE_THREADS", threads)
        results.append(run_epoch(promoted(6), SearchOptions(rounds=12, seed=seed), Seams()).result)
    assert results[0] == results[1]
    assert results[0].search != results[2].search
    (dropped,) = results[0].search.rejections
    assert dropped.reason.count("dropped") == 2
    assert results[0].search.valid == len(results[0].search.candidates) - 5 + 1 == 12


def test_held_out_days_never_reach_the_search():
    cohort, proposer = promoted(), Watched()
    first = run_epoch(cohort, SearchOptions(rounds=8), Seams(proposer)).result
    seen = proposer.requests[-1].cohort
    assert seen.history.date_of(seen.periods) <= first.records[-1].evidence_start
    demand = cohort.history.demand.copy()
    demand[:, seen.periods :] = demand[:, seen.periods :][::-1]
    second = run_epoch(changed(cohort, demand=demand), SearchOptions(rounds=8), Seams()).result
    assert second.search == first.search
    assert second.certificates != first.certificates


def test_the_incumbent_is_hidden_from_the_search_and_shown_to_the_gate():
    class Spy(LocalCertifier):
        def certify(self, evidence):
            self.entries = evidence.entries
            return super().certify(evidence)

    cohort, spy = promoted(days=190), Spy()
    first = run_epoch(cohort.until(160), QUICK, Seams()).result
    without = run_epoch(cohort, QUICK, Seams(), first.rolled_back("test")).result
    second = run_epoch(cohort, QUICK, Seams(certifier=spy), first).result
    assert second.search == without.search
    assert sum(entry.incumbent for entry in spy.entries) == 1
    assert second.records[0].observations
    assert not second.records[1].observations


def test_a_shortfall_raises_the_next_margin():
    cohort = promoted(days=320)
    first = run_epoch(cohort.until(260), QUICK, Seams()).result
    demand = cohort.history.demand.copy()
    demand[:, 260:] = np.rint(
        demand[:, :260].mean(axis=1, keepdims=True)
    )  # promotions stop working

    def margin(later):
        (certificate,) = run_epoch(later, QUICK, Seams(), first).result.certificates
        return certificate.shift_margin / certificate.reference_cost

    assert margin(cohort) < 0.05 < 0.15 < margin(changed(cohort, demand=demand))


def test_a_rule_with_no_per_sku_numbers_is_always_a_finalist():
    steady = cohort_of(np.random.default_rng(0).poisson(8, (20, 300)))
    result = run_epoch(
        steady, SearchOptions(rounds=1), Seams(Scripted(policy_source("return 1")))
    ).result
    assert result.search.ranked()[-1].proposal.proposer == "model"
    proposers = [contender.proposal.proposer for contender in result.records[-1].contenders]
    assert proposers == ["builtin", "builtin", "baseline", "model"]


def test_one_long_lead_time_does_not_hold_up_the_cohort():
    cohort = promoted()
    terms = (replace(cohort.terms[0], lead_time=90), *cohort.terms[1:])
    result = run_epoch(replace(cohort, terms=terms), QUICK, Seams()).result
    assert statuses(result) == ["uncertified"] + ["certified"] * 11


def test_features_may_have_the_names_of_arguments_parameters_and_statistics():
    cohort = promoted()
    names = ("promo", "pipeline_inventory", "level", "forecast")
    features = dict.fromkeys(names, cohort.history.features["promo"])
    result = run_epoch(changed(cohort, features=features), QUICK, Seams()).result
    assert set(statuses(result)) == {"certified"}


def test_running_an_epoch_again_changes_nothing():
    first = run_epoch(promoted(), QUICK, Seams()).result
    assert run_epoch(promoted(), QUICK, Seams(), first).result == first


@pytest.mark.parametrize("gate", ["block-t", "hoeffding"])
def test_the_papers_gates_screen_each_sku_and_keep_an_incumbent(gate):
    cohort, settings = promoted(4, days=390), SearchOptions(rounds=2, gate=gate, shift_margin=0.0)
    first = run_epoch(cohort.until(360), settings, Seams()).result
    assert [c.sku for c in first.certificates] == list(cohort.skus)
    assert {(c.kind, c.comparisons) for c in first.certificates} == {("screen", 4 + 2 * 2)}
    assert "certified" in statuses(first)
    second = run_epoch(cohort, but(settings, rounds=0), Seams(), first).result
    kept = [
        sku.deployed == old.deployed
        for sku, old in zip(second.skus, first.skus, strict=True)
        if sku.switched
    ]
    assert all(kept)
    assert kept


def test_bad_candidates_are_fed_back_and_stop_nothing():
    good = policy_source("return 9")
    proposer = Scripted("import os", policy_source("return 1 / 0"), good, good + " # again")
    result = run_epoch(promoted(3), SearchOptions(rounds=9), Seams(proposer)).result
    assert [r.kind for r in proposer.requests[-1].rejections] == ["invalid", "failed", "duplicate"]
    assert (result.search.proposed, result.search.valid, result.search.tokens) == (4, 2, 20)
    assert "the script ended" in result.warnings[-1]
    assert {sku.deployed.proposer for sku in result.skus} == {"builtin"}


def test_a_finalist_that_fails_on_held_out_days_is_dropped():
    body = """
        assert len(demand_history) < 140
        return 1.3 * sum(kwargs['forecast']) - on_hand_inventory - sum(pipeline_inventory)
    """
    result = run_epoch(promoted(), QUICK, Seams(Scripted(policy_source(body)))).result
    assert "failed on held-out days" in result.warnings[0]
    assert not any(sku.deployed.proposer == "model" for sku in result.skus)


def test_young_dormant_and_unsold_skus_get_their_reasons():
    cohort = promoted()
    demand, recorded = cohort.history.demand.copy(), cohort.history.recorded.copy()
    recorded[0, :150] = recorded[1, :110] = recorded[2, 80:] = False
    demand[3] = 0
    result = run_epoch(
        changed(cohort, demand=demand * recorded, recorded=recorded), QUICK, Seams()
    ).result
    assert statuses(result)[:5] == ["skipped", "uncertified", "skipped", "skipped", "certified"]
    expected = ["too little history: 10 days", "too new", "no rows since 2024-03-20", "never sold"]
    assert all(text in sku.reason for text, sku in zip(expected, result.skus, strict=False))
    assert result.certificates[0].skus == 8


@pytest.mark.parametrize(
    ("days", "status"), [(1, "skipped"), (14, "uncertified"), (40, "uncertified")]
)
def test_a_short_history_is_no_error(days, status):
    result = run_epoch(promoted(2, days=days), QUICK, Seams()).result
    assert statuses(result) == [status] * 2
    assert "too little history" in result.skus[0].reason


@pytest.mark.parametrize("terms", [{"lead_time": 0}, {"holding_cost": 0}, {"lost_sale_cost": 0}])
def test_degenerate_terms_still_give_a_verdict(terms):
    result = run_epoch(cohort_of(np.full((1, 120), 5), **terms), QUICK, Seams()).result
    assert result.certificates[0].verdict != "certified" and result.skus[0].deployed


def test_the_users_own_reference_is_used_and_its_failure_explained():
    mine = BASELINES["base-stock"].replace("Base-stock", "Mine")
    result = run_epoch(promoted(2), but(QUICK, reference=mine), Seams()).result
    assert {sku.reference.source for sku in result.skus} == {mine}
    with pytest.raises(InputError, match="reference policy fails on every SKU: line 3"):
        run_epoch(promoted(2), but(QUICK, reference=policy_source("return 1 / 0")), Seams())
