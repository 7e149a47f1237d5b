"""How an epoch reaches the SKUs, and what is kept of its results."""

from dataclasses import replace
from datetime import date

import pandas as pd
import pytest
import sqlalchemy as sa

from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import EpochOptions, SearchOptions
from invevolve.tables import ReadOptions, read_sales
from invevolve_services.client import RefusedError
from invevolve_services.cohorts.rollout import Rollout
from tests.cohorts import purchase_list
from tests.services import samples
from tests.services.desk import NAME, decided, local_orders, with_policy

SKUS = samples.sales(0, 1).skus
STEADY = {"every": 0, "drift": 0}
ON_REFERENCE = decided().rolled_back("test")


def as_of(day, result=None):
    return replace(result or decided(), as_of=samples.sales(0, 1).date_of(day))


def test_an_epoch_that_only_ran_in_shadow_awaits_approval(desk):
    epoch_id = desk.evolve(mode="shadow")
    desk.configure(mode="approval")
    status = desk.status()
    assert (status.cohort.live_epoch, status.cohort.waiting_epoch) == ("", epoch_id)
    assert status.epochs[0].outcome == "awaiting_approval"
    assert desk.quantities() == local_orders(ON_REFERENCE)
    desk.configure(mode="auto")
    assert desk.quantities() == local_orders(ON_REFERENCE)
    desk.operate("approve")
    assert desk.quantities() == local_orders(decided())


def test_a_waiting_policy_is_shown_beside_the_one_in_use(lite):
    certified = run_epoch(samples.cohort(300, 40), SearchOptions(rounds=3), Seams()).result
    sku = next(sku.sku for sku in certified.skus if sku.status == "certified")
    queued = lite.client.submit(NAME, samples.sales(0, 300, 40), **samples.QUICK, mode="approval")
    epoch_id = lite.finish(queued.epoch_id, certified)
    shown = lite.client.sku(NAME, sku)
    (waiting,) = shown.candidates
    assert shown.state.status == "reference" and not shown.HasField("certificate")
    assert (waiting.standing, waiting.certificate.verdict) == ("awaiting_approval", "certified")
    assert waiting.state.policy_name in waiting.policy != shown.policy
    stock = samples.stock(samples.sales(0, 1, 40))
    preview = lite.client.orders(NAME, stock, preview=True, epoch_id=epoch_id).orders
    assert preview != lite.client.orders(NAME, stock).orders
    lite.operate("approve")
    assert preview == lite.client.orders(NAME, stock).orders
    shown = lite.client.sku(NAME, sku)
    assert (shown.policy, shown.certificate) == (waiting.policy, waiting.certificate)
    assert not shown.candidates


def test_shadow_can_run_beside_the_incumbent(lite):
    incumbent = lite.evolve()
    lite.configure(mode="shadow", shadow_beside="incumbent")
    assert lite.quantities() == local_orders(decided())
    for seed in (1, 2):
        shadow = lite.evolve(with_policy(decided(), 55), seed=seed)
        assert lite.quantities() == local_orders(decided())
        assert {(o.shadow_quantity, o.epoch_id) for o in lite.orders()} == {(55, incumbent)}
    lite.feed(200, 205)
    total = lite.client.results(NAME).total
    assert total.candidate_cost > 5 * total.costs.total
    lite.configure(mode="approval")
    state = lite.status().cohort
    assert (state.live_epoch, state.waiting_epoch, state.rollout_share) == (incumbent, shadow, 1)
    lite.operate("approve")
    assert set(lite.quantities()) == {55}


def test_a_rollout_widens_while_its_results_hold(desk):
    incumbent = desk.evolve(ON_REFERENCE, rollout=0.25, rollout_every=20, **STEADY)
    assert desk.status().cohort.rollout_share == 1
    same = replace(
        ON_REFERENCE, skus=tuple(replace(s, status="certified") for s in ON_REFERENCE.skus)
    )
    staged = desk.evolve(same, seed=1)

    def reached():
        return {order.sku for order in desk.orders() if order.epoch_id == staged}

    first = reached()
    assert len(first) == 2 and desk.status().cohort.incumbent_epoch == incumbent
    assert desk.gauge("cohort_rollout_share") == 0.25
    left_out = next(sku for sku in SKUS if sku not in first)
    assert [c.standing for c in desk.client.sku(NAME, left_out).candidates] == ["staged"]
    desk.feed(200, 219)
    assert reached() == first
    desk.feed(219, 220)
    assert len(second := reached()) == 4 and second > first
    desk.feed(220, 239)
    query = "SELECT count(*) FROM report_results WHERE epoch_id = :id GROUP BY date ORDER BY date"
    with desk.database.read() as connection:
        assert list(connection.scalars(sa.text(query), {"id": staged})) == [2] * 20 + [4] * 19

    staged = desk.evolve(as_of(239, same), start=238, stop=239, seed=2)
    assert reached() == second
    desk.feed(239, 240)
    assert reached() == set(SKUS) and not desk.status().cohort.incumbent_epoch
    assert desk.actions().count("widen") == 2


@pytest.mark.parametrize("has_incumbent", [True, False])
def test_a_rollout_that_loses_never_widens_and_is_taken_back(lite, has_incumbent):
    incumbent = has_incumbent and lite.evolve(**STEADY)
    lite.evolve(with_policy(decided(), 55), seed=1, rollout=0.25, rollout_every=3, **STEADY)
    assert lite.quantities().count(55) == 2
    lite.feed(200, 206)
    assert lite.status().cohort.rollout_share == 0.25
    lite.feed(206, 228)
    status, history = lite.status(), samples.sales(0, 228)
    if has_incumbent:
        assert (status.epochs[-1].outcome, status.cohort.live_epoch) == ("aborted", incumbent)
    assert lite.quantities() == local_orders(decided() if has_incumbent else ON_REFERENCE, history)
    assert bool(status.cohort.rolled_back) != has_incumbent
    assert lite.client.results(NAME).results[1].saving < -1000


def test_an_operator_widens_a_rollout(lite):
    lite.evolve(with_policy(decided(), 55), rollout=0.1)
    assert lite.quantities().count(55) == 1 and lite.operate("widen").rollout_share == 0.2
    with pytest.raises(RefusedError, match="already reached 20%"):
        lite.operate("widen", share=0.15)
    lite.operate("widen", share=1)
    assert set(lite.quantities()) == {55}
    with pytest.raises(RefusedError, match="no staged rollout"):
        lite.operate("widen")


def test_every_sku_has_the_same_chance_to_go_first():
    drawn = [sku for n in range(800) for sku in Rollout.begun(str(n), "", 0).members(SKUS, 0.25)]
    assert all(160 < drawn.count(sku) < 240 for sku in SKUS)


def test_a_bad_week_shows_after_the_next_epoch_and_after_a_rollback(desk):
    desk.evolve(every=7, drift=0)
    bad = desk.finish(desk.feed(200, 207).epoch_id, as_of(207, with_policy(decided(), 30)))
    desk.finish(desk.feed(207, 214).epoch_id, as_of(214))
    assert desk.status().cohort.watched_days == 0 and desk.gauge("cohort_recent_days") == 14
    assert (
        desk.gauge("cohort_last_week_saving_ratio") < desk.gauge("cohort_recent_saving_ratio") < -1
    )

    desk.feed(214, 217)
    realised = desk.gauge("cohort_realised_saving_ratio")
    desk.operate("rollback")
    desk.feed(217, 220)
    assert desk.gauge("cohort_realised_saving_ratio") == realised != 0
    assert desk.gauge("cohort_rolled_back") == 1 > desk.gauge("cohort_rolled_back_automatically")
    assert desk.status().cohort.recent_saving < -1
    by_day = desk.client.results(NAME, by_period=True)
    assert [day.saving == 0 for day in by_day.results[14:]] == [False] * 3 + [True] * 3

    week = desk.client.results(NAME, first=date(2017, 7, 27), last=date(2017, 8, 2))
    savings, worst = [result.saving for result in week.results], week.results[0]
    assert savings == sorted(savings) and sum(savings) == pytest.approx(week.total.saving)
    # Thirty a day is far too many, so the loss is all in holding.
    assert worst.periods == 7 and worst.costs.lost_sales == 0 < -worst.saving <= worst.costs.holding
    assert week.total.demand == samples.sales(207, 214).demand.sum()
    query = """SELECT sum(r.saving), min(e.outcome), min(e.switched_skus), min(e.as_of)
        FROM report_results r JOIN report_epochs e USING (epoch_id) WHERE epoch_id = :id"""
    with desk.database.read() as connection:
        saving, *epoch = connection.execute(sa.text(query), {"id": bad}).one()
    assert saving == pytest.approx(week.total.saving)
    assert list(map(str, epoch)) == ["deployed", "8", "2017-07-27"]


def test_results_are_the_costs_of_the_terms(lite):
    lite.evolve(with_policy(decided(), 0), **STEADY)
    lite.feed(200, 210)
    busiest = SKUS[samples.sales(200, 210).demand.sum(axis=1).argmax()]
    last = lite.client.results(NAME, busiest, first=date(2017, 7, 27)).total
    assert (last.costs.holding, last.costs.other, last.periods) == (0, 0, 3)
    assert last.costs.lost_sales == 10 * last.demand > 0


@pytest.mark.parametrize(("period", "step", "every"), [("week", "W-MON", 4), ("month", "MS", 1)])
def test_a_cohort_counts_in_its_own_periods(lite, period, step, every):
    dates, demand = pd.date_range("2015-01-01", periods=90, freq=step), samples.sales(0, 90).demand
    rows = pd.concat(
        pd.DataFrame({"date": dates, "sku": sku, "demand": 9 + demand[row]})
        for row, sku in enumerate(SKUS)
    )

    def sales(start, stop):
        return read_sales(rows[rows["date"].isin(dates[start:stop])])

    terms = {**samples.TERMS, "lead_time": 1}
    settings = SearchOptions(rounds=1, gate="none")
    result = run_epoch(build_cohort(sales(0, 80), EpochOptions(**terms)), settings, Seams()).result
    lite.finish(lite.client.submit(NAME, sales(0, 80), **terms, drift=0).epoch_id, result)
    fed = [lite.client.submit(NAME, sales(at, at + 1), start_epoch=False) for at in range(80, 84)]
    assert [bool(answer.epoch_id) for answer in fed].index(True) == every - 1
    lite.watch()
    state, whole = lite.status().cohort, sales(0, 84)
    assert (state.period, state.today, state.watched_days) == (period, str(dates[84].date()), 4)
    assert lite.gauge("cohort_cadence_days") == pytest.approx(29, abs=2)
    stock = samples.stock(whole)
    served = lite.client.orders(NAME, stock, dates[84].date() + pd.Timedelta(days=2))
    expected = purchase_list(result, whole, stock).lines
    assert [order.quantity for order in served.orders] == [line.order for line in expected]
    assert f"80 {period}s" in list(lite.client.audit(NAME))[1].detail
    with pytest.raises(InputError, match=f"the cohort's sales are {period}ly"):
        lite.client.submit(NAME, samples.sales(1, 9), force=True)
    with pytest.raises(RefusedError, match=f"no SKU has a row for the 2 {period}s"):
        lite.client.submit(
            NAME, read_sales(rows[rows["date"] == dates[86]], ReadOptions(period=period))
        )
