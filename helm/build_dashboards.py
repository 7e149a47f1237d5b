"""Writes the chart's Grafana dashboards: python helm/build_dashboards.py [FOLDER]"""

import sys
from pathlib import Path
from typing import Any

import yaml
from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

FOLDER = Path(__file__).parent / "invevolve" / "files" / "dashboards"
SOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
SCOPE = 'namespace="$namespace", release="$release"'
SHARE = "percentunit"


def series(metric: str, *matchers: str) -> str:
    name = metric if metric.startswith("vllm:") else f"invevolve_{metric}"
    return f"{name}{{{', '.join([SCOPE, *matchers])}}}"


def per_cohort(gauge: str) -> str:
    """Every scheduler reports the same figure."""
    return "max by (cohort) (" + series(f"cohort_{gauge}", 'cohort=~"$cohort"') + ")"


def alerting(alert: str) -> str:
    """How many cohorts meet an alert's own condition; unknown while no scheduler reports any."""
    files = sorted(FOLDER.with_name("alerts").iterdir())
    groups = (group for file in files for group in yaml.safe_load(file.read_text())["groups"])
    rules = {rule["alert"]: rule["expr"] for group in groups for rule in group["rules"]}
    scope = 'namespace="invevolve", release="invevolve"', f'{SCOPE}, cohort=~"$cohort"'
    condition = " ".join(rules[f"InvEvolve{alert}"].split()).replace(*scope)
    return f"count({condition}) or 0 * count({per_cohort('skus')})"


def in_range(counter: str, *matchers: str, by: str = "") -> str:
    grouping = f" by ({by}) " if by else ""
    return f"round(sum{grouping}(increase({series(counter, *matchers)}[$__range])))"


def rate(counter: str, by: str, *matchers: str) -> str:
    return f"sum by ({by}) (rate({series(counter, *matchers)}[$__rate_interval]))"


def figure(
    title: str, meaning: str, query: str, unit: str = "short", bad: str = "", label: str = ""
) -> stat.Panel:
    """`bad` is "above zero" or "zero", for the value that turns the figure red.

    Grafana paints a figure with no data in the first step's colour.
    """
    colours = {"above zero": ["orange", "green", "red"], "zero": ["orange", "red", "green"]}
    limits = zip((None, 0, 1), colours.get(bad, ["text"]), strict=False)
    steps = [models.Threshold(at, colour) for at, colour in limits]
    target = prometheus.Dataquery().expr(query).instant().ref_id("A")
    panel = stat.Panel().title(title).description(meaning).unit(unit).span(4).height(4)
    return (
        panel.datasource(SOURCE)
        .no_value("Unknown")
        .with_target(target.legend_format(f"{{{{{label}}}}}" if label else title))
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(options.BigValueGraphMode.NONE)
    )


def graph(title: str, meaning: str, unit: str, lines: dict[str, str]) -> timeseries.Panel:
    """`lines` maps each legend to its query."""
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    panel = timeseries.Panel().title(title).description(meaning).unit(unit).span(12).height(8)
    panel.datasource(SOURCE).axis_soft_min(0).legend(legend)
    for letter, (name, query) in zip("ABCDEF", lines.items(), strict=False):
        panel.with_target(prometheus.Dataquery().expr(query).legend_format(name).ref_id(letter))
    return panel


def standings() -> table.Panel:
    columns = {
        "SKUs": ("skus", "short"),
        "On the reference": ("reference_share", SHARE),
        "Certified saving": ("certified_saving_ratio", SHARE),
        "Realised saving": ("realised_saving_ratio", SHARE),
        "Last four weeks": ("recent_saving_ratio", SHARE),
        "Rolled out to": ("rollout_share", SHARE),
        "Days watched": ("watched_days", "short"),
        "Since last epoch": ("epoch_age_seconds", "s"),
        "Paused": ("paused", "bool_yes_no"),
        "Pinned": ("pinned", "bool_yes_no"),
        "Shadow": ("shadow", "bool_yes_no"),
        "Awaits approval": ("awaiting_approval", "bool_yes_no"),
        "Held": ("held", "bool_yes_no"),
        "Rolled back": ("rolled_back", "bool_yes_no"),
    }
    return cohort_table("Savings are shares of the reference's cost.", columns)


def cohort_table(meaning: str, columns: dict[str, tuple[str, str]]) -> table.Panel:
    """`columns` maps each title to its gauge and unit."""
    panel = (
        table.Panel().title("Cohorts").description(meaning).datasource(SOURCE).span(24).height(8)
    )
    for title, (gauge, unit) in columns.items():
        query = prometheus.Dataquery().expr(per_cohort(gauge)).instant().ref_id(gauge)
        panel.with_target(query.format(PromQueryFormat.TABLE))
        panel.override_by_name(title, [models.DynamicConfigValue("unit", unit)])
    names = {f"Value #{gauge}": title for title, (gauge, _) in columns.items()}
    tidy = {"excludeByName": {"Time": True}, "renameByName": {"cohort": "Cohort", **names}}
    for step, settings in (("merge", {}), ("organize", tidy)):
        panel.with_transformation(models.DataTransformerConfig(id_val=step, options=settings))
    return panel


def safety() -> dict[str, list[Any]]:
    skus, realised = per_cohort("skus"), per_cohort("realised_saving_ratio")
    certified = per_cohort("certified_saving_ratio")
    return {
        "Now": [
            figure(
                "SKUs off the reference",
                "They order by a certified policy, or by a simple rule if no reference was named.",
                f"1 - sum({skus} * {per_cohort('reference_share')}) / sum({skus})",
                SHARE,
            ),
            figure(
                "Cohorts below their bound",
                "Realised saving under the certified saving, after at least 14 days.",
                alerting("SavingBelowBound"),
                bad="above zero",
            ),
            figure(
                "Cohorts losing",
                "Costlier than the reference over 14 to 28 days, or by a quarter in the last week.",
                alerting("CohortLosing"),
                bad="above zero",
            ),
            figure(
                "Automatic rollbacks",
                "Cohorts that lost to their reference, and order by it now.",
                alerting("Rollback"),
                bad="above zero",
            ),
            figure(
                "Awaiting approval",
                "Cohorts with an epoch for `invevolve approve`.",
                f"sum({per_cohort('awaiting_approval')})",
            ),
            figure(
                "Sandboxes isolated",
                "Whether every sandbox confines generated code.",
                f"min({series('sandbox_isolated')})",
                "bool_yes_no",
                bad="zero",
            ),
            standings(),
        ],
        "Results, across epochs and rollbacks": [
            graph(
                "Saving of what ordered",
                "Against the reference, on the latest sales. Below zero it costs money.",
                SHARE,
                {
                    "{{cohort}} four weeks": per_cohort("recent_saving_ratio"),
                    "{{cohort}} last week": per_cohort("last_week_saving_ratio"),
                },
            ),
            graph(
                "Rollouts",
                "The share of SKUs that order by the live epoch; 0 in shadow.",
                SHARE,
                {"{{cohort}}": per_cohort("rollout_share")},
            ),
        ],
        "Waste and supply": [
            graph(
                "Waste",
                "Its cost in the latest four weeks, as a share of all that the reference cost.",
                SHARE,
                {
                    "{{cohort}}": per_cohort("waste_ratio"),
                    "{{cohort}} reference": per_cohort("reference_waste_ratio"),
                },
            ),
            graph(
                "Deliveries",
                "At each epoch: the receipts that were on time, and the share that came.",
                SHARE,
                {
                    "{{cohort}} on time": per_cohort("on_time_ratio"),
                    "{{cohort}} filled": per_cohort("supplier_fill_ratio"),
                },
            ),
        ],
        "The gate": [
            graph(
                "Realised and certified saving",
                "The live policies on the sales since deployment. Compare from about 14 days.",
                SHARE,
                {"{{cohort}} realised": realised, "{{cohort}} certified": certified},
            ),
            graph(
                "Lower bound and shift margin",
                "The latest epoch's best candidate passes if its bound clears the margin.",
                SHARE,
                {
                    "{{cohort}} lower bound": per_cohort("lower_bound_ratio"),
                    "{{cohort}} margin": per_cohort("shift_margin_ratio"),
                },
            ),
            graph(
                "Radius",
                "The uncertainty of the saving. More SKUs and more days shrink it.",
                SHARE,
                {"{{cohort}}": per_cohort("radius_ratio")},
            ),
            graph(
                "Evidence",
                "The days of sales on which the latest epoch was judged.",
                "short",
                {"{{cohort}}": per_cohort("evidence_days")},
            ),
            graph(
                "Drift",
                "The shift in demand since the latest epoch.",
                SHARE,
                {"{{cohort}}": per_cohort("drift_ratio")},
            ).span(24),
        ],
        "The search, over all cohorts in the time shown": [
            figure(title, meaning, in_range(counter, by=label), label=label).span(8)
            for title, meaning, counter, label in (
                ("Verdicts", "Certificates of finished epochs.", "gate_verdicts_total", "verdict"),
                ("Candidates", "What the proposer wrote.", "candidates_total", "outcome"),
                ("Sandbox kills", "Generated code stopped.", "sandbox_kills_total", "reason"),
            )
        ],
    }


def orders() -> dict[str, list[Any]]:
    lines = {
        "Unanswered": ("unanswered_orders", "SKUs that got no order."),
        "Unusually large": ("large_orders", "SKUs whose order is far above their usual."),
        "Fallback": ("fallback_orders", "SKUs that the reference ordered for their policy."),
    }
    age = per_cohort("feed_age_seconds")
    stale = alerting("FeedStale")
    columns = {
        "Since last sales": ("feed_age_seconds", "s"),
        "Feed refused": ("feed_refused", "bool_yes_no"),
        "Feed warnings": ("feed_warnings", "short"),
        **{title: (gauge, "short") for title, (gauge, _) in lines.items()},
    }
    counts = {
        "Feeds refused": ("Cohorts that refused their latest sales.", per_cohort("feed_refused")),
        **{title: (meaning, per_cohort(gauge)) for title, (gauge, meaning) in lines.items()},
    }
    return {
        "Now": [
            figure(
                "Feeds stale", "Cohorts whose sales are over a day late.", stale, bad="above zero"
            ),
            *(figure(t, text, f"sum({q})", bad="above zero") for t, (text, q) in counts.items()),
            figure(
                "Records waiting",
                "Orders whose record waits on a scheduler's disk for the database.",
                f"max({series('order_records_waiting')})",
                bad="above zero",
            ),
            cohort_table("Orders are those of the latest date that was asked for.", columns),
        ],
        "Over time": [
            graph("Since last sales", "A daily feed draws a saw.", "s", {"{{cohort}}": age}),
            *(
                graph(title, meaning, "short", {"{{cohort}}": per_cohort(gauge)})
                for title, (gauge, meaning) in lines.items()
            ),
        ],
    }


def operations() -> dict[str, list[Any]]:
    def quantile(share: float, by: str, *matchers: str) -> str:
        return f"histogram_quantile({share}, {rate('rpc_duration_seconds_bucket', by, *matchers)})"

    def by_queue(state: str) -> str:
        return f"sum by (queue) ({series(f'queue_{state}')})"

    orders, ended = 'method="GetOrders"', 'state="succeeded"'
    seconds, count = (
        f"sum(increase({series(f'epoch_duration_seconds_{part}', ended)}[$__range]))"
        for part in ("sum", "count")
    )
    failed = in_range("epochs_total", 'state="failed"')
    return {
        "Epochs": [
            figure(
                "Database up",
                "Whether every scheduler reaches it, and it takes their records.",
                f"min({series('database_up')})",
                "bool_yes_no",
                bad="zero",
            ),
            figure("Queued", "Waiting for a scheduler.", f"max({series('epochs_queued')})"),
            figure("Running", "On all schedulers.", f"max({series('epochs_running')})"),
            figure("Succeeded", "In the time shown.", in_range("epochs_total", ended)),
            figure("Failed", "In the time shown.", failed, bad="above zero"),
            figure("Mean duration", "Of those that succeeded.", f"{seconds} / ({count} > 0)", "s"),
        ],
        "Scaling": [
            graph(
                "Replicas",
                "Those that Prometheus can scrape.",
                "short",
                {"{{component}}": f"sum by (component) (up{{{SCOPE}}})"},
            ),
            graph(
                "Load",
                "Running and waiting calls for each slot. KEDA adds replicas above 100%.",
                SHARE,
                {
                    "{{queue}}": f"({by_queue('running')} + {by_queue('waiting')})"
                    f" / {by_queue('slots')}"
                },
            ),
            graph(
                "Epochs to run",
                "KEDA gives the scheduler a replica for each `scheduler.slots` of these.",
                "short",
                {s: f"max({series(f'epochs_{s}')})" for s in ("running", "queued")},
            ).span(24),
        ],
        "The database, webhooks and resources": [
            graph(
                "Database",
                "1 while it is up, and the orders whose record waits for it.",
                "short",
                {
                    "up": f"min({series('database_up')})",
                    "records waiting": f"max({series('order_records_waiting')})",
                },
            ).span(8),
            graph(
                "Webhooks",
                "Calls to them, by outcome.",
                "ops",
                {"{{outcome}}": rate("webhook_attempts_total", "outcome")},
            ).span(8),
            graph(
                "Resources unapplied",
                "With the controller on: specs, sources and namespaces that it cannot act on.",
                "short",
                {"unapplied": f"sum({series('resource_unapplied')})"},
            ).span(8),
        ],
        "Calls": [
            graph(
                "Calls by status",
                "NOT_FOUND from the sandbox is a routine request for the cohort.",
                "reqps",
                {"{{service}} {{code}}": rate("rpc_requests_total", "service, code")},
            ),
            graph(
                "Time to answer, 95th percentile",
                "Queueing included.",
                "s",
                {"{{service}} {{method}}": quantile(0.95, "le, service, method")},
            ),
            graph(
                "Order lines",
                "By what answered them.",
                "ops",
                {"{{source}}": rate("orders_total", "source")},
            ),
            graph(
                "Time to answer an order",
                "At the scheduler.",
                "s",
                {"median": quantile(0.5, "le", orders), "99th": quantile(0.99, "le", orders)},
            ),
        ],
        "The model (its own figures need model.mode kserve)": [
            graph(
                "Tokens",
                "As the generators count them.",
                "ops",
                {"{{proposer}}": rate("tokens_total", "proposer")},
            ).span(8),
            graph(
                "vLLM requests",
                "KEDA scales the model on these.",
                "short",
                {s: f"sum({series(f'vllm:num_requests_{s}')})" for s in ("running", "waiting")},
            ).span(8),
            graph(
                "KV cache in use",
                "Near 100%, requests wait or are pre-empted.",
                SHARE,
                {"{{pod}}": f"max by (pod) ({series('vllm:kv_cache_usage_perc')})"},
            ).span(8),
        ],
    }


def choice(label: str, among: str) -> dashboard.QueryVariable:
    variable = dashboard.QueryVariable(label).label(label.capitalize()).datasource(SOURCE)
    variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    return variable.query(f"label_values({among}, {label})")


def page(name: str, title: str, span: str, rows: dict[str, list[Any]]) -> dashboard.Dashboard:
    board = dashboard.Dashboard(f"InvEvolve: {title}").uid(f"invevolve-{name}").tags(["invevolve"])
    board.time(f"now-{span}", "now").refresh("1m").tooltip(models.DashboardCursorSync.CROSSHAIR)
    link = dashboard.DashboardLink("InvEvolve").type(models.DashboardLinkType.DASHBOARDS)
    board.link(link.tags(["invevolve"]).include_vars(True))
    board.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    board.with_variable(choice("namespace", "invevolve_queue_slots"))
    board.with_variable(choice("release", 'invevolve_queue_slots{namespace="$namespace"}'))
    number = 0
    for heading, panels in rows.items():
        board.with_row(dashboard.Row(heading).id(number := number + 1))
        for panel in panels:
            board.with_panel(panel.id(number := number + 1))
    return board


def main(folder: Path) -> None:
    cohort = choice("cohort", series("cohort_skus")).multi(True).include_all(True).all_value(".+")
    cohort.current(models.VariableOption(selected=True, text="All", value="$__all"))
    boards = {
        "safety": page("safety", "safety gate", "7d", safety()).with_variable(cohort),
        "orders": page("orders", "feeds and orders", "7d", orders()).with_variable(cohort),
        "operations": page("operations", "operations", "6h", operations()),
    }
    for name, board in boards.items():
        text = JSONEncoder(sort_keys=True, indent=1).encode(board.build())
        (folder / f"{name}.json").write_text(text + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else FOLDER)
