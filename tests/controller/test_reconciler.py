import pytest

from invevolve.policy.baselines import BASELINES
from invevolve_services.client import Client, NotFoundError
from invevolve_services.controller.definition import FORCE_PULL, PULL
from invevolve_services.controller.reconciler import UNAPPLIED
from tests.services.postgres import free_port


def settings(shop):
    return shop.scheduler.status(shop.cohort).settings


def test_a_resource_from_apply_to_delete(shop):
    assert shop.step()["phase"] == "Evolving" and shop.condition("Ready")[0] == "False"
    first = shop.until("Live")
    assert (first["skus"], first["today"], first["cohort"]) == (3, "2017-04-11", shop.cohort)
    assert shop.condition("Ready")[:2] == ("True", "Live") and not shop.condition("Reconciling")
    quiet = len(shop.events), shop.actions()
    shop.restart()
    assert shop.step(hours=1) == first and (len(shop.events), shop.actions()) == quiet

    assert shop.change(holdingCost=2, mode="approval")["observedGeneration"] == 2
    assert shop.condition("Ready")[:2] == ("False", "Evolving")
    waiting = shop.until("AwaitingApproval")
    assert waiting["liveEpoch"] == first["liveEpoch"]
    epoch = waiting["awaitingEpoch"]
    assert shop.change(approve=epoch, reason="ticket 7")["liveEpoch"] == epoch
    entry = [each for each in shop.scheduler.audit(shop.cohort) if each.action == "deployed"][-1]
    assert entry.actor == "controller" and "generation 3: ticket 7" in entry.detail

    assert shop.change(rollBack=epoch)["phase"] == "RolledBack"
    assert shop.condition("Ready")[0] == "True"
    assert shop.change(rollBack=None) and shop.condition("Stalled")[:2] == ("True", "RolledBack")
    for _ in range(2):
        shop.reconciler.delete(shop.resource("", ""))
    with pytest.raises(NotFoundError):
        shop.scheduler.status(shop.cohort)


def test_nothing_is_done_twice_when_the_status_is_lost(shop):
    """As after a kill between the scheduler's answer and the write to the resource."""
    shop.body["spec"]["mode"] = "approval"
    epoch = shop.until("AwaitingApproval")["awaitingEpoch"]
    for change in ({}, {"approve": epoch}, {"paused": True}, {"rollBack": epoch}):
        phase, actions = shop.change(**change)["phase"], shop.actions()
        del shop.body["status"]
        shop.restart()
        # A second rollback changes nothing, and only its reason is noted.
        assert shop.step()["phase"] == phase and shop.actions() == actions + ["note"] * (
            "rollBack" in change
        )
        assert shop.condition("Synced")[0] == "True"


def test_the_spec_is_the_whole_of_the_settings(shop):
    given = {"orderDays": ["mon", "thu"], "shiftMargin": "2%", "reference": "s-S", "maxOrder": 40}
    shop.body["spec"] |= given | {"paused": True}
    shop.step()
    stored = settings(shop)
    assert (stored.order_days.items, stored.shift_margin) == ([0, 3], "0.02")
    assert stored.reference == BASELINES["s-S"] and shop.step()["phase"] == "Paused"
    assert ("Configured", False) not in shop.events
    shop.scheduler.submit(shop.cohort, start_epoch=False, max_order=7, pack_size=2)
    shop.change(orderDays=None)
    assert settings(shop).max_order == 40
    assert not (settings(shop).HasField("pack_size") or settings(shop).HasField("order_days"))
    assert "start" not in shop.actions()


def test_a_change_of_schedule_starts_no_epoch_and_an_operators_pause_holds(shop):
    shop.until("Live")
    shop.scheduler.operate(shop.cohort, "pause")
    assert shop.change(every=10)["phase"] == "Paused" and shop.actions().count("queue") == 1
    shop.change(paused=True)
    assert shop.change(paused=None)["phase"] == "Live"


def test_faults_are_named_and_leave_the_live_policy_alone(shop):
    live, source = shop.until("Live")["liveEpoch"], shop.body["spec"]["source"]
    for change, kind, cause in [
        ({"errorRate": 7}, "Synced", "error"),
        ({"knownAhead": ["promotion"]}, "Synced", "promotion"),
        ({"reference": "policy.py"}, "Synced", "reference must be one of"),
        ({"maxOrders": 3}, "Synced", "maxOrders: unknown"),
        ({"approve": "0123"}, "Synced", "no recent epoch '0123'"),
        ({"reject": live}, "Synced", "does not await"),
        ({"rollBack": "0123"}, "Synced", f"not the live epoch; {live} is"),
        ({"source": source | {"schedule": "daily"}}, "Synced", "source.schedule"),
        ({"source": {"sales": {"secretName": "x"}}}, "SalesPulled", "source.sales: cannot read"),
        ({"source": {"sales": {"url": "s3://a/b.csv"}}}, "SalesPulled", "s3:// is not allowed"),
        (
            {"source": {"sales": source["sales"] | {"query": "gone"}}},
            "SalesPulled",
            "no such table",
        ),
    ]:
        status = shop.change(**change)
        assert (status["phase"], status["liveEpoch"]) == ("Degraded", live), change
        assert shop.condition(kind)[0] == "False" and cause in shop.condition(kind)[2]
        assert shop.condition("Ready")[2] == shop.condition(kind)[2]
        assert any(warning for _, warning in shop.events[-2:])
        assert UNAPPLIED.labels(shop.cohort)._value.get() == 1
        assert shop.change(**dict.fromkeys(change) | {"source": source})["phase"] == "Live"
    assert shop.actions().count("queue") == 1

    with Client(f"127.0.0.1:{free_port()}", patience=0) as nobody:
        shop.restart(nobody)
        assert shop.step()["liveEpoch"] == live and shop.condition("Ready")[1] == "Unavailable"

    shop.restart()
    shop.slow = True
    shop.annotate(PULL, "now")
    shop.change(errorRate=7, rollBack=live)
    assert shop.scheduler.status(shop.cohort).cohort.rolled_back


def test_sales_are_pulled_on_schedule_and_a_refused_feed_only_when_forced(shop):
    shop.body["spec"]["paused"] = True
    shop.body["metadata"]["annotations"] = {FORCE_PULL: "left in git"}
    assert shop.step()["pull"]["next"] == "2026-03-02T04:00:00Z"
    shop.sell(101)
    assert shop.step(hours=15)["today"] == "2017-04-11"
    assert shop.step(hours=1)["today"] == "2017-04-12" and shop.pulls == 2

    secrets, shop.secrets = shop.secrets, {}
    assert shop.step(days=1)["pull"]["next"] == "2026-03-03T04:00:30Z"
    assert shop.step(seconds=30)["pull"]["next"] == "2026-03-03T04:01:30Z"
    shop.secrets = secrets
    assert shop.step(seconds=60)["pull"]["reason"] == "Pulled"

    shop.sell(102, last_day_times=100)
    for _ in range(2):
        assert shop.step(days=1)["today"] == "2017-04-12"
        assert shop.condition("SalesPulled")[:2] == ("False", "FeedRefused")
    assert shop.annotate(FORCE_PULL, "checked")["today"] == "2017-04-13"
    shop.sell(103, last_day_times=100)
    assert shop.step(days=1)["pull"]["reason"] == "FeedRefused"


def test_sales_that_were_read_long_ago_do_not_stand_for_todays(shop):
    shop.body["spec"]["paused"], shop.slow = True, True
    shop.step()
    shop.finish_reading()
    shop.sell(101)
    shop.slow = False
    assert [shop.step(days=days)["today"] for days in (1, 0)] == ["2017-04-11", "2017-04-12"]


def test_decisions_left_in_git_do_not_hold_up_a_new_cohort(shop):
    assert shop.change(approve="0123", rollBack="4567", paused=True)["skus"] == 3
    shop.restart()
    assert shop.step()["phase"] == "Paused"


def test_a_status_that_cannot_be_written_repeats_no_pull(shop, monkeypatch):
    shop.body["spec"]["paused"] = True
    monkeypatch.setattr(shop, "set_status", lambda *_: None)
    for _ in range(3):
        shop.reconciler.reconcile()
    assert shop.pulls == 1


def test_a_resource_with_no_source_waits_for_sales(shop):
    assert shop.change(source=None)["phase"] == "Pending"
    assert f"invevolve submit --cohort {shop.cohort}" in shop.condition("Ready")[2]


def test_the_controllers_token_opens_only_the_namespaces_that_it_watches(shop):
    shop.body["metadata"]["namespace"] = "other"
    shop.restart()
    assert shop.step()["phase"] == "Degraded" and shop.condition("Synced")[1] == "NotAccepted"
    assert not shop.pulls
