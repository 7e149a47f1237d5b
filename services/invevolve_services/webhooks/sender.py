"""Deliver events in the Standard Webhooks format, at least once, on a thread for each hook."""

import hashlib
import json
import logging
import threading
from collections.abc import Sequence
from datetime import UTC, datetime
from urllib.parse import quote

import httpx
from standardwebhooks import Webhook

from invevolve_services import metrics
from invevolve_services.logs import timestamp
from invevolve_services.store.database import Database, DatabaseDownError, Row
from invevolve_services.webhooks import outbox
from invevolve_services.webhooks.hooks import EVENTS, Hook

_TIMEOUT_SECONDS = 10
# Well past the timeout, so that another replica steps in only for one that died.
_CLAIM_SECONDS = 60
_LONGEST_WAIT = 3600
_log = logging.getLogger(__name__)


class Sender:
    """`pace` is the seconds between looks at the log; the waits between retries scale with it."""

    def __init__(
        self, database: Database, hooks: Sequence[Hook], console_url: str = "", pace: float = 1.0
    ) -> None:
        self._database, self._hooks = database, hooks
        self._console_url, self._pace = console_url.rstrip("/"), pace
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._run, args=(h,), daemon=True) for h in hooks]
        metrics.start_at_zero(metrics.WEBHOOK_ATTEMPTS, "delivered", "retried", "abandoned")

    def start(self) -> None:
        for hook, thread in zip(self._hooks, self._threads, strict=True):
            self._database.change(outbox.register, hook)
            thread.start()

    def stop(self) -> None:
        """An attempt that is cut short is repeated later."""
        self._stopping.set()
        for thread in self._threads:
            thread.join(1)

    def _run(self, hook: Hook) -> None:
        with httpx.Client(timeout=_TIMEOUT_SECONDS) as client:
            while not self._stopping.wait(self._pace):
                try:
                    while not self._stopping.is_set() and self._send_next(client, hook):
                        pass
                except DatabaseDownError as error:
                    _log.debug("%s", error)
                except Exception:
                    _log.exception("webhooks failed", extra={"host": hook.host})

    def _send_next(self, client: httpx.Client, hook: Hook) -> bool:
        with self._database.read() as connection:
            if not outbox.has_work(connection, hook):
                return False
        with self._database.write() as connection:
            if (entry := outbox.claim(connection, hook, _CLAIM_SECONDS)) is None:
                return False
        failure = _post(client, hook, entry, json.dumps(self._event(entry)))
        wait = min(5 * self._pace * 3 ** min(entry.attempts, 20), _LONGEST_WAIT)
        with self._database.write() as connection:
            outcome = outbox.settle(connection, hook, entry, wait if failure else None)
        metrics.WEBHOOK_ATTEMPTS.labels(outcome).inc()
        facts = {"host": hook.host, "event": EVENTS[entry.action], "cohort": entry.cohort}
        level = logging.WARNING if failure else logging.DEBUG
        _log.log(level, f"webhook {outcome}", extra={**facts, "details": failure})
        return True

    def _event(self, entry: Row) -> dict[str, object]:
        page = f"{self._console_url}/#/cohorts/{quote(entry.cohort, safe='')}"
        if entry.action in ("awaiting_approval", "held"):
            page += f"/epochs/{quote(entry.epoch, safe='')}"
        return {
            "type": EVENTS[entry.action],
            "timestamp": timestamp(entry.at),
            "data": {
                "cohort": entry.cohort,
                "epoch_id": entry.epoch,
                "actor": entry.actor,
                "detail": entry.detail,
                "audit_id": entry.id,
                "url": page if self._console_url else None,
            },
        }


def _post(client: httpx.Client, hook: Hook, entry: Row, body: str) -> str:
    """Why it failed, or nothing. A redirect is not followed, and the reply's body is not read."""
    facts = json.dumps([entry.cohort, entry.action, entry.epoch, entry.at])
    event_id, sent_at = f"msg_{hashlib.sha256(facts.encode()).hexdigest()[:32]}", datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "webhook-id": event_id,
        "webhook-timestamp": str(int(sent_at.timestamp())),
        "webhook-signature": Webhook(hook.key).sign(event_id, sent_at, body),
    }
    try:
        with client.stream("POST", hook.url, content=body, headers=headers) as response:
            return "" if response.is_success else f"status {response.status_code}"
    except httpx.HTTPError as error:
        return type(error).__name__
