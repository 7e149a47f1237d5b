import json
from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from invevolve.synthetic import HISTORY_DAYS, data_sets, workspaces
from invevolve.synthetic.covariates import DAYS, draw_covariates
from invevolve.synthetic.demand import draw_demand, mean_demand
from invevolve.synthetic.domains import DOMAINS, Domain
from invevolve.tables import read_sales
from invevolve_cli.main import main

SETS = data_sets()
WORKSPACES = workspaces()


def test_the_suite_has_every_family_and_drift():
    assert len({s.name for s in SETS}) == 47 and len({s.domain for s in SETS}) == 15
    assert len({s.family for s in SETS}) == 4
    assert len({drift for s in SETS for drift in s.drifts}) == 5
    assert {tuple(s.frame()["date"].iloc[[0, -1]]) for s in SETS} == {("2024-01-01", "2025-12-31")}


def test_a_seed_fixes_the_numbers_and_not_the_splits():
    for first, again, other in zip(SETS, data_sets(), data_sets(1), strict=True):
        assert first.frame().equals(again.frame())
        assert (first.name, first.split) == (other.name, other.split)
        assert not np.array_equal(first.demand, other.demand)


def test_sets_of_one_domain_show_different_features():
    schemas = Counter(domain for domain, _ in {(s.domain, tuple(s.features)) for s in SETS})
    assert min(schemas.values()) > 1


def test_the_spread_is_near_the_papers():
    demand = np.array([w.cohort().history.demand[0] for w in WORKSPACES])
    means = demand.mean(axis=1)
    variation = demand.std(axis=1) / means
    assert means.min() < 1 and 40 < np.median(means) < 75 and 800 < means.max() < 1300
    assert variation.min() < 0.09 and 0.3 < np.median(variation) < 0.42
    assert 2 < variation.max() < 4


def test_ten_slices_of_each_set_end_at_least_15_days_apart():
    assert len({w.name for w in WORKSPACES}) == 470
    for _, slices in groupby(WORKSPACES, lambda w: w.data_set):
        starts = [w.start for w in slices]
        assert len(starts) == 10 and np.diff(starts).min() >= 15
    assert {w.cohort().periods for w in WORKSPACES} == {130}


def test_splits_share_no_sku_and_five_test_domains_are_unseen():
    assert len({(w.cohort().skus, w.split) for w in WORKSPACES}) == 47
    seen = {w.domain for w in WORKSPACES if w.split != "test"}
    unseen = {w.domain for w in WORKSPACES} - seen
    assert len(unseen) == 5 and unseen == {s.domain for s in SETS if s.is_unseen_domain}


def test_only_plans_reach_past_the_history():
    for workspace in WORKSPACES[::7]:
        visible = workspace.cohort().until(HISTORY_DAYS)
        for name, values in visible.history.features.items():
            assert values.shape[1] == (133 if name in visible.known_ahead else 100)
        assert not {"temperature", "precipitation", "macro_index"} & set(visible.known_ahead)
        assert all(note.day < HISTORY_DAYS for note in visible.history.notes)


def test_an_event_is_noted_once_and_fades():
    for data_set in SETS:
        notes = data_set.frame()["note"]
        assert list(notes.index[notes != ""]) == [e.day for e in data_set.events if e.note]
    event = SETS[0].events[0]
    size = np.abs(event.impact())
    assert np.flatnonzero(size).tolist() == list(range(event.day, event.day + event.days))
    assert (np.diff(size[event.day : event.day + event.days]) < 0).all()


def test_events_move_demand():
    signs = [
        np.sign(e.effect) == np.sign(s.demand[e.day : e.day + 3].mean() - s.demand[before].mean())
        for s in SETS
        for e in s.events
        if e.day > 14 and (before := slice(e.day - 14, e.day))
    ]
    assert np.mean(signs) > 0.8


@pytest.mark.parametrize("drift", ["baseline", "coefficient", "break"])
def test_a_drift_changes_demand_in_the_same_context(drift):
    plain = Domain("plain", ("train",), ("continuous",), (9, 9), 0, 0, {"promotion": 1}, {})
    context = {"promotion": np.ones(DAYS)}
    still, drifting = (
        mean_demand(np.random.default_rng(0), plain, context, drifts) for drifts in ([], [drift])
    )
    assert np.ptp(still) < 1e-9 and np.ptp(drifting) > 0.3


def test_covariates_and_mixture_weights_drift():
    still, shifted = (draw_covariates(np.random.default_rng(0), shift) for shift in (0, 1))
    assert (shifted["temperature"] - still["temperature"])[-30:].mean() > 2
    flat, calm = np.full(DAYS, 50.0), np.zeros(DAYS)
    demand = draw_demand(
        np.random.default_rng(0), "zero_inflated", flat, 0.1, calm, ["mixture_weight"]
    )
    assert abs((demand[:200] == 0).mean() - (demand[-200:] == 0).mean()) > 0.12


def test_the_command_writes_tables_that_read_back(tmp_path):
    assert main(["data", "synthetic", "--out", str(tmp_path)]) == 0
    index = json.loads((tmp_path / "index.json").read_text())["data_sets"]
    assert len(list(tmp_path.glob("*.csv"))) == len(index) == sum(len(d.splits) for d in DOMAINS)
    for entry, data_set in zip(index, SETS, strict=True):
        history = read_sales(tmp_path / entry["file"])
        np.testing.assert_allclose(history.demand[0], data_set.demand)
        assert history.features.keys() == data_set.features.keys() >= set(entry["known_ahead"])
        assert [n.text for n in history.notes] == [e.note for e in data_set.events if e.note]


def test_a_negative_seed_is_refused(tmp_path, capsys):
    assert main(["data", "synthetic", "--out", str(tmp_path), "--seed", "-1"]) == 2
    assert "seed" in capsys.readouterr().err
