"""Mistakes in a feed are refused or pointed out, and a retraction undoes the ones let through."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve.tables import read_sales
from invevolve_services.client import NotFoundError, RefusedError
from invevolve_services.scheduler import feed_checks
from invevolve_services.scheduler.merging import merge
from invevolve_services.store import cohorts, documents, epochs, submissions
from tests.services import samples
from tests.services.desk import NAME, decided, local_orders, with_policy

SKUS = 30


def findings(table):
    stored = merge(None, samples.sales(0, 200, SKUS)).history
    found = feed_checks.check(stored, merge(stored, table).history)
    return [("refused: " if finding.refused else "doubted: ") + finding.text for finding in found]


def day(number=200):
    return samples.sales(number, number + 1, SKUS)


def one_sku_scaled(factor):
    return replace(day(), demand=day().demand + factor * (np.arange(SKUS) == 0)[:, None])


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (lambda: samples.with_stray_row(200, 260, SKUS), "refused: no SKU has a row for the 59 d"),
        (lambda: day(230), "refused: no SKU has a row for the 30 days"),
        (lambda: day().select([0, 1]), "refused: 2017-07-20 has rows for 2 of the cohort's SKUs"),
        (lambda: replace(day(), skus=tuple(f"0{s}" for s in day().skus)), "refused: .* rows for 0"),
        (lambda: samples.scaled(day(), 100), "refused: 2017-07-20 has sales of"),
        (lambda: samples.scaled(day(150), 100), "refused: 2017-05-31 has sales of"),
        (lambda: day(202), "doubted: no SKU has a row for the 2 days"),
        (lambda: samples.sales(230, 240, SKUS), "doubted: no SKU has a row for the 30 days"),
        (lambda: day().select(range(16)), "doubted: .* rows for 16"),
        (lambda: samples.scaled(day(), 8), "doubted: .* times those of a busy day"),
        (lambda: samples.scaled(day(), 0), "doubted: 2017-07-20 has sales of 0"),
        (lambda: one_sku_scaled(250), "doubted: these SKUs sold over 10 times"),
    ],
)
def test_what_is_evidently_wrong_is_refused_and_what_is_doubtful_pointed_out(table, said):
    assert re.match(said, "".join(findings(table())))


@pytest.mark.parametrize("skus", [1, 8, SKUS])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_year_of_real_days_is_never_refused(skus, sparse):
    whole, doubted = samples.sales(0, 365, skus), []
    recorded = whole.demand > 0 if sparse else whole.recorded
    known = [
        replace(whole, demand=whole.demand[:, :stop], recorded=recorded[:, :stop])
        for stop in np.flatnonzero(recorded.any(axis=0)) + 1
    ]
    for stored, merged in pairwise(known[30:]):
        found = feed_checks.check(stored, merged)
        assert not any(finding.refused for finding in found), found
        doubted += found
    assert len(doubted) <= 8, doubted


def test_a_refusal_stores_nothing_and_shows_until_a_table_is_accepted(lite):
    lite.evolve()
    with pytest.raises(RefusedError, match=r"a busy day\. If that is right, give --force"):
        lite.submit(200, 201, factor=100, lead_time=9)
    with pytest.raises(InputError, match=r"sales\.start: .* over the limit of 92"):
        lite.submit(300, 301, force=True)
    status = lite.status()
    assert (status.cohort.today, status.settings.lead_time) == ("2017-07-20", 5)
    assert "92" in status.cohort.feed_refused and lite.gauge("cohort_feed_refused") == 1
    assert lite.actions()[-2:] == ["refused", "refused"]
    assert "no SKU has a row" in lite.submit(201, 202, start_epoch=False).warnings[0]
    assert (lite.gauge("cohort_feed_refused"), lite.gauge("cohort_feed_warnings")) == (0, 1)


def test_a_stray_date_is_retracted_with_the_epoch_that_it_started(desk):
    live, before = desk.evolve(), desk.quantities()
    stray = samples.with_stray_row(200, 260)
    forced = desk.client.submit(NAME, stray, start_epoch=False, force=True)
    tainted = desk.finish(
        forced.epoch_id, replace(with_policy(decided(), 77), as_of=stray.date_of(61))
    )
    assert desk.status().cohort.live_epoch == tainted and 77 in desk.quantities()

    answer = desk.client.retract(NAME, reason="a typo", request_id="once")
    assert desk.client.retract(NAME, reason="a typo", request_id="once").repeated
    assert (answer.withdrawn_epochs, answer.epoch_id) == ([tainted], "")
    assert (answer.cohort.today, answer.cohort.live_epoch) == ("2017-07-20", live)
    assert desk.quantities() == before
    with pytest.raises(RefusedError, match="withdrawn, as submission 2 was retracted"):
        desk.operate("pin", epoch_id=tainted)
    listed = [(s.number, s.state, s.forced) for s in desk.client.submissions(NAME)]
    assert listed == [(1, "standing", False), (2, "retracted", True)]
    assert not desk.submit(200, 229, start_epoch=False).epoch_id
    assert desk.submit(229, 230, start_epoch=False).epoch_id


def test_an_epoch_under_way_on_retracted_sales_cannot_deploy(lite):
    live = lite.evolve()
    running = lite.submit(200, 201, factor=100, force=True).epoch_id
    assert lite.database.change(epochs.claim, running, 0, "test", "workflow")
    queued = lite.submit(201, 202).epoch_id
    answer = lite.client.retract(NAME, 2)
    assert answer.withdrawn_epochs == [running, queued] and "no SKU now has" in answer.warnings[0]
    lite.finish(running, with_policy(decided(), 77))
    states = [(e.state, e.outcome, e.trigger) for e in lite.status().epochs[1:]]
    assert states == [("failed", "withdrawn", "submit")] * 2 + [("queued", "", "retract")]
    assert lite.status().cohort.live_epoch == live and not lite.gauge("cohort_epoch_failed")


def test_an_epoch_on_sales_that_were_already_corrected_is_kept(lite):
    lite.evolve()
    lite.submit(200, 201, factor=100, force=True, start_epoch=False)
    kept = lite.evolve(start=200, stop=201, force=True)
    answer = lite.client.retract(NAME, 2)
    assert not answer.withdrawn_epochs and answer.cohort.live_epoch == kept
    assert "the sales are as they were" in answer.warnings[0]


def test_any_submission_can_be_retracted_across_checkpoints(desk, monkeypatch):
    monkeypatch.setattr(submissions, "_CHECKPOINT_EVERY", 3)
    sent = [
        (0, 50, 1),
        (50, 51, 1),
        (49, 52, 2),
        (51, 53, 1),
        (53, 54, 3),
        (50, 51, 2),
        (54, 55, 1),
    ]
    tables = {
        desk.submit(start, stop, factor, start_epoch=False).submission: samples.scaled(
            samples.sales(start, stop), factor
        )
        for start, stop, factor in sent
    }
    for number in (2, 7, 3, 5):
        desk.client.retract(NAME, number)
        del tables[number]
        expected = None
        for table in tables.values():
            expected = merge(expected, table).history
        version = desk.database.query(cohorts.get, NAME).sales_version
        stored = desk.database.query(documents.get_sales, NAME, version)
        assert documents.pack_sales(stored) == documents.pack_sales(expected)


def test_a_table_sent_twice_is_retracted_once(lite):
    lite.submit(start_epoch=False)
    numbers = [lite.submit(200, 201, start_epoch=False).submission for _ in range(2)]
    lite.submit(150, 151, start_epoch=False)
    assert [*numbers, lite.submit(200, 201, start_epoch=False).submission] == [2, 2, 4]
    assert lite.client.retract(NAME, 2).cohort.today == "2017-07-20"
    lite.client.retract(NAME)
    for number, error, said in [
        (4, RefusedError, "already retracted"),
        (9, NotFoundError, "has no number 9"),
        (0, RefusedError, "holds all of the cohort's sales"),
    ]:
        with pytest.raises(error, match=said):
            lite.client.retract(NAME, number)


@pytest.mark.parametrize("operator_agrees", [False, True])
def test_a_rollback_that_rested_on_retracted_sales_is_lifted(lite, operator_agrees):
    lite.evolve(with_policy(decided(), 0), every=0, drift=0)
    lite.feed(200, 235, factor=30, force=True)
    assert lite.status().cohort.rolled_back and len(lite.client.results(NAME).results) == 8
    if operator_agrees:
        lite.operate("rollback")
    assert lite.status().cohort.watched_days
    state = lite.client.retract(NAME).cohort
    assert state.rolled_back and not state.watched_days and not state.HasField("realised_saving")
    lite.watch()
    assert bool(lite.status().cohort.rolled_back) == operator_agrees
    assert not lite.client.results(NAME).results


def test_an_epoch_that_drops_most_skus_is_held(lite):
    lite.evolve()
    dropped = [replace(s, status="skipped", deployed=None) for s in decided().skus[1:]]
    held = lite.evolve(replace(decided(), skus=(decided().skus[0], *dropped)), seed=1)
    status = lite.status()
    assert (status.epochs[-1].outcome, status.cohort.waiting_epoch) == ("held", held)
    assert "7 of the 8 SKUs" in status.epochs[-1].outcome_reason and lite.gauge("cohort_held") == 1
    assert lite.quantities() == local_orders(decided())
    assert lite.operate("approve").live_epoch == held


def test_one_skus_plan_changes_no_other_skus_order(lite):
    rows = samples.table()
    number = rows["date"].dt.day_of_year
    planned = rows[number <= 210].assign(
        demand=rows["demand"].where(number <= 200), is_in_mailer=1.0
    )
    planned.loc[number <= 200, "is_in_mailer"] = rows["is_in_mailer"]
    lite.finish(lite.client.submit(NAME, read_sales(planned), **samples.QUICK).epoch_id)
    before, sku = lite.quantities(), decided().skus[0].sku
    plan = rows[number.between(201, 230) & (rows["sku"] == sku)].assign(demand=None, is_in_mailer=0)
    lite.client.submit(NAME, read_sales(pd.concat([rows[number == 200], plan])), start_epoch=False)
    after = lite.quantities()
    assert after[0] != before[0] and after[1:] == before[1:]
