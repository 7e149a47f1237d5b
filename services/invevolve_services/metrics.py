"""Every counter, gauge and histogram that a process keeps. None is labelled by SKU.

The gauges that describe cohorts are read from the database instead: see `scheduler.gauges`.
"""

from prometheus_client import Counter, Gauge, Histogram

_CALL_SECONDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600)
_EPOCH_SECONDS = (5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600)

RPC_REQUESTS = Counter("invevolve_rpc_requests", "Calls answered.", ["service", "method", "code"])
RPC_SECONDS = Histogram(
    "invevolve_rpc_duration_seconds",
    "Time to answer a call, queueing included.",
    ["service", "method"],
    buckets=_CALL_SECONDS,
)
QUEUE_WAITING = Gauge("invevolve_queue_waiting", "Calls waiting for a slot.", ["queue"])
QUEUE_RUNNING = Gauge("invevolve_queue_running", "Calls that hold a slot.", ["queue"])
QUEUE_SLOTS = Gauge("invevolve_queue_slots", "Calls that can run at once.", ["queue"])

TOKENS = Counter("invevolve_tokens", "Model tokens spent.", ["proposer"])
SEARCH_STOPS = Counter("invevolve_search_stops", "Searches ended early.", ["proposer"])

SANDBOX_KILLS = Counter("invevolve_sandbox_kills", "Policies and commands stopped.", ["reason"])
SANDBOX_ISOLATED = Gauge(
    "invevolve_sandbox_isolated", "1 if the active layers isolate generated code.", ["service"]
)
SANDBOX_LAYER = Gauge("invevolve_sandbox_layer_active", "1 if the layer is in use.", ["layer"])

CANDIDATES = Counter("invevolve_candidates", "Candidates of finished epochs.", ["outcome"])
VERDICTS = Counter("invevolve_gate_verdicts", "Certificates of finished epochs.", ["verdict"])
EPOCHS = Counter("invevolve_epochs", "Epochs finished, and attempts retried.", ["state"])
EPOCH_SECONDS = Histogram(
    "invevolve_epoch_duration_seconds",
    "Time from an epoch's first start to its end.",
    ["state"],
    buckets=_EPOCH_SECONDS,
)
ROLLBACKS = Counter("invevolve_rollbacks", "Returns to the reference.", ["cause"])
ORDERS = Counter("invevolve_orders", "Order lines answered.", ["source"])
FROM_MEMORY = Counter(
    "invevolve_orders_from_memory", "Order lines answered while the database was down.", ["cohort"]
)
RECORDS_WAITING = Gauge("invevolve_order_records_waiting", "Orders whose record waits on disk.")
RECORDS_LOST = Counter("invevolve_order_records_lost", "Orders whose record the database refused.")
WEBHOOK_ATTEMPTS = Counter("invevolve_webhook_attempts", "Calls to webhooks.", ["outcome"])


def start_at_zero(metric: Counter | Histogram, *labels: str) -> None:
    """A series that first appears at 1 shows no increase, and so would raise no alert."""
    for label in labels:
        metric.labels(label)
