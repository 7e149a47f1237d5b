"""`promtool test rules` on the rendered rules: each alert fires, and stays quiet on near misses."""

import re
import subprocess
from dataclasses import dataclass, field

import pytest
import yaml

from tests.deploy.manifests import ROOT, SERVICES, Release, variant
from tests.deploy.tools import program

SCOPE = {"namespace": "shops", "release": "east"}
DAY = 86_400


@dataclass
class Case:
    """Series in promtool's notation. A number alone is held, and a list fills equal spans."""

    minutes: int
    labels: dict
    summary: str
    fires: dict
    quiet: list  # each is a set of changes to `fires`
    also_fires: list = field(default_factory=list)


def cohort(**gauges):
    return {f'invevolve_cohort_{name}{{cohort="a"}}': value for name, value in gauges.items()}


def counted(counter, amount):
    """It rises by `amount` shortly before the alert is looked at."""
    return {f"invevolve_{counter}": [0, 0, amount, amount]}


def present(*components):
    return {f'invevolve_queue_slots{{component="{name}"}}': 2 for name in components}


def flagged(gauge, summary, value=1):
    fires, misses = cohort(**{gauge: value}), [cohort(**{gauge: 0})]
    return Case(30, {"cohort": "a"}, f"Cohort a {summary}", fires, misses)


CASES = {
    "SavingBelowBound": Case(
        30,
        {"cohort": "a"},
        "saved 2%",
        cohort(realised_saving_ratio=0.02, certified_saving_ratio=0.05, watched_days=14),
        [
            cohort(realised_saving_ratio=0.06),
            cohort(watched_days=13),
            cohort(realised_saving_ratio=-0.01, certified_saving_ratio=0),
        ],
    ),
    "CohortLosing": Case(
        30,
        {"cohort": "a"},
        "saving of -147%",
        cohort(last_week_saving_ratio=-1.47, recent_saving_ratio=-0.01, recent_days=13),
        [
            cohort(last_week_saving_ratio=-0.2),
            cohort(last_week_saving_ratio=-0.2, recent_saving_ratio=0.01, recent_days=28),
        ],
        [cohort(last_week_saving_ratio=0.1, recent_days=14)],
    ),
    "Rollback": flagged("rolled_back_automatically", "lost to its reference"),
    "WatchFailed": flagged("watch_failed", "could not be costed"),
    "EpochHeld": flagged("held", "has an epoch that was held"),
    "RolloutStalled": Case(
        32 * 24 * 60,
        {"cohort": "a"},
        "at 25%",
        cohort(rollout_share=0.25),
        [cohort(rollout_share=held) for held in (0, 1, [0.25, 0.5], [0.25, 1, 0.25, 0.25])],
    ),
    "GateNeverOpens": Case(
        8 * 24 * 60,
        {"cohort": "a"},
        "Cohort a",
        cohort(reference_share=1, radius_ratio=0.3, shadow=0, paused=0),
        [
            cohort(reference_share=[1, 0.2, 1, 1]),
            cohort(radius_ratio=[0, 0.3]),
            cohort(shadow=1),
        ],
    ),
    "StaleEpochs": Case(
        30,
        {"cohort": "a"},
        "for 34d",
        cohort(epoch_age_seconds=34 * DAY, cadence_days=30, paused=0),
        [cohort(epoch_age_seconds=32 * DAY), cohort(paused=1), cohort(cadence_days=0)],
    ),
    "InvalidCandidates": Case(
        60,
        {},
        "75% of",
        counted('candidates_total{outcome="invalid"}', 30)
        | counted('candidates_total{outcome="valid"}', 10),
        [
            counted('candidates_total{outcome="valid"}', 40),
            counted('candidates_total{outcome="invalid"}', 3)
            | counted('candidates_total{outcome="valid"}', 0),
        ],
    ),
    "SandboxKills": Case(
        20,
        {"reason": "memory"},
        "(memory)",
        counted('sandbox_kills_total{reason="memory"}', 8),
        [counted('sandbox_kills_total{reason="memory"}', 2)],
    ),
    "IsolationLost": Case(
        5,
        {"pod": "b"},
        "Sandbox b",
        {'invevolve_sandbox_isolated{pod="a"}': 1, 'invevolve_sandbox_isolated{pod="b"}': 0},
        [{'invevolve_sandbox_isolated{pod="b"}': 1}],
    ),
    "IsolationLayerLost": Case(
        60,
        {"layer": "landlock"},
        "lacks landlock",
        {'invevolve_sandbox_layer_active{layer="landlock"}': [1, 0]},
        [{'invevolve_sandbox_layer_active{layer="landlock"}': held} for held in (0, 1)],
    ),
    "FeedRefused": flagged("feed_refused", "refused"),
    "FeedDoubtful": flagged("feed_warnings", "accepted its latest sales with 2", 2),
    "FeedStale": Case(
        30,
        {"cohort": "a"},
        "for 3d",
        cohort(feed_age_seconds=3 * DAY, period_days=1),
        [cohort(feed_age_seconds=1.9 * DAY), cohort(period_days=7)],
    ),
    "OrdersUnanswered": flagged("unanswered_orders", "gave no order for 29", 29),
    "OrdersUnusual": flagged("large_orders", "ordered far more than usual for 3", 3),
    "OrdersFallingBack": flagged("fallback_orders", "ordered 5", 5),
    "OrdersFromMemory": Case(
        40,
        {"cohort": "a"},
        "Cohort a",
        counted('orders_from_memory_total{cohort="a"}', 5),
        [{'invevolve_orders_from_memory_total{cohort="a"}': held} for held in (5, [None, 0])],
        [{'invevolve_orders_from_memory_total{cohort="a"}': [None, 5]}],
    ),
    "OrderRecordsWaiting": Case(
        20,
        {},
        "of 8 order",
        {"invevolve_order_records_waiting{}": 8},
        [{"invevolve_order_records_waiting{}": held} for held in (0, [8, 8, 8, 0])],
    ),
    "OrderRecordsLost": Case(
        20,
        {},
        "missing",
        counted("order_records_lost_total{}", 5),
        [counted("order_records_lost_total{}", 0)],
    ),
    "ServiceDown": Case(
        20,
        {"component": "certifier"},
        "No certifier",
        present(*SERVICES[:3]),
        [present(*SERVICES)],
    ),
    "DatabaseDown": Case(
        10,
        {},
        "database",
        {'invevolve_database_up{pod="a"}': 0},
        [{'invevolve_database_up{pod="b"}': 1}],
    ),
    "EpochFailed": flagged("epoch_failed", "had an epoch that failed"),
    "WebhookAbandoned": Case(
        20,
        {},
        "given up",
        counted('webhook_attempts_total{outcome="abandoned"}', 1),
        [
            counted('webhook_attempts_total{outcome="abandoned"}', 0)
            | counted('webhook_attempts_total{outcome="retried"}', 1)
        ],
    ),
    "QueueBacklog": Case(
        40,
        {"queue": "sandbox"},
        "sandbox queue",
        {
            'invevolve_queue_waiting{queue="sandbox"}': 5,
            'invevolve_queue_slots{queue="sandbox"}': 4,
        },
        [{'invevolve_queue_waiting{queue="sandbox"}': held} for held in (4, [0, 0, 0, 50])],
    ),
    "EpochBacklog": Case(
        300,
        {},
        "3 wait now",
        {"invevolve_epochs_queued{}": 3},
        [{"invevolve_epochs_queued{}": [3, 0, 3, 3]}],
    ),
    "ModelNotAnswering": Case(
        40,
        {},
        "no tokens",
        counted('search_stops_total{proposer="agent"}', 1) | counted("tokens_total{}", 0),
        [
            counted("tokens_total{}", 9000),
            counted('search_stops_total{proposer="agent"}', 0)
            | counted('search_stops_total{proposer="builtin"}', 1),
        ],
    ),
    "ModelDown": Case(30, {}, "model", {}, [{"vllm:num_requests_running{}": 0}]),
    "ControllerDown": Case(
        20,
        {"component": "controller"},
        "controller",
        {'process_start_time_seconds{component="scheduler"}': 1},
        [{'process_start_time_seconds{component="controller"}': 1}],
    ),
    "ResourceUnapplied": Case(
        30,
        {"cohort": "a"},
        "Cohort a",
        {'invevolve_resource_unapplied{cohort="a"}': 1},
        [{'invevolve_resource_unapplied{cohort="a"}': held} for held in (0, [0, 0, 0, 1])],
    ),
}


def rules(release):
    groups = release.one("PrometheusRule", "alerts")["spec"]["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}


@pytest.fixture(scope="module")
def rendered():
    return rules(Release("production", "east", "shops", controller={"enabled": True}))


def scenario(name, case, series, expected, **scope):
    step = 60 if case.minutes > 1000 else 1
    labels = ", ".join(f'{key}="{value}"' for key, value in (SCOPE | scope).items())
    inputs = []
    for selector, held in series.items():
        spans = held if isinstance(held, list) else [held]
        count = case.minutes // step // len(spans)
        runs = (f"_x{count}" if value is None else f"{value}+0x{count - 1}" for value in spans)
        values = " ".join(runs) + f" {spans[-1]}"
        inputs.append({"series": selector.replace("{", f"{{{labels}, "), "values": values})
    firing = f'ALERTS{{alertname="{name}", alertstate="firing"}}'
    check = {
        "expr": f"sum without (alertname, alertstate, severity) ({firing})",
        "eval_time": f"{case.minutes}m",
        "exp_samples": [
            {"labels": "{" + ", ".join(f'{k}="{v}"' for k, v in found.items()) + "}", "value": 1}
            for found in expected
        ],
    }
    return {"interval": f"{step}m", "input_series": inputs, "promql_expr_test": [check]}


@pytest.mark.parametrize("short_name", CASES)
def test_it_fires_and_stays_quiet(rendered, tmp_path, short_name):
    name, case = f"InvEvolve{short_name}", CASES[short_name]
    firing = (case.fires | changes for changes in ({}, *case.also_fires))
    tests = [scenario(name, case, series, [SCOPE | case.labels]) for series in firing]
    tests += [scenario(name, case, case.fires | changes, []) for changes in case.quiet]
    if "absent" not in rendered[name]["expr"]:
        tests.append(scenario(name, case, case.fires, [], release="west"))
    suite = {"rule_files": ["rules.yaml"], "evaluation_interval": tests[0]["interval"]}
    groups = {"groups": [{"name": "one", "rules": [rendered[name]]}]}
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(groups))

    def promtool(*tests):
        (tmp_path / "tests.yaml").write_text(yaml.safe_dump(suite | {"tests": list(tests)}))
        command = [program("promtool", "prometheus"), "test", "rules", "tests.yaml"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    done = promtool(*tests)
    assert done.returncode == 0, done.stdout + done.stderr
    # Told to expect no alert, promtool fails and prints the one that it got, text and all.
    silence = [{"alertname": name, "eval_time": f"{case.minutes}m", "exp_alerts": []}]
    done = promtool(tests[0] | {"alert_rule_test": silence})
    summary = re.search(r'summary=\\?"(.*)', done.stdout + done.stderr)
    assert done.returncode and case.summary in summary[1]


def test_every_alert_has_a_case_and_a_runbook_entry(rendered):
    headings = re.findall(r"^### (\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    assert list(rendered) == headings == [f"InvEvolve{name}" for name in CASES]
    for name, rule in rendered.items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"


def test_an_alert_can_be_changed_or_turned_off():
    changes = {
        "InvEvolveRollback": {"enabled": False},
        "InvEvolveEpochBacklog": {"for": "12h", "severity": "info"},
    }
    monitoring = {"enabled": True, "alerts": changes, "runbookUrl": "https://wiki.example.com/inv"}
    found = rules(Release("minimal", monitoring=monitoring))
    missing = rules(variant("production")).keys() - found.keys()
    assert missing == {"InvEvolveRollback", "InvEvolveModelDown"}
    backlog = found["InvEvolveEpochBacklog"]
    assert (backlog["for"], backlog["labels"]) == ("12h", {"severity": "info"})
    assert backlog["annotations"]["runbook_url"].startswith("https://wiki.example.com/inv#")
