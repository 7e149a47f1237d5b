"""One resource's sales: pulls them when they are due, and hands them to the scheduler.

All that it remembers across a restart is `status.pull`. The same sales sent twice change nothing.
"""

from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve_services.controller import sources
from invevolve_services.controller.definition import FORCE_PULL
from invevolve_services.controller.resource import Resource, timestamp
from invevolve_services.errors import RefusedError

PULLED, PULLING = "Pulled", "Pulling"
SOURCE_FAILED, NOT_ACCEPTED, FEED_REFUSED = "SourceFailed", "NotAccepted", "FeedRefused"
_FIRST_RETRY, _MOST_DOUBLINGS = timedelta(seconds=30), 7

Record = dict[str, Any]


class Feed:
    def __init__(self, start: Callable[[Resource], "Future[SalesHistory]"]) -> None:
        self._start = start
        self._request, self._reading = "", Future[SalesHistory]()
        self._began = datetime.min

    def advance(
        self,
        resource: Resource,
        last: Record,
        registered: bool,
        now: datetime,
        submit: Callable[[SalesHistory, bool], str],
    ) -> Record:
        """The record that follows `last`. `submit` takes the sales and whether to force them."""
        request = sources.pull_request(resource, registered)
        last = {key: value for key, value in last.items() if key != "pending"}
        is_repeat = last.get("request") == request
        if is_repeat and timestamp(now) < last["next"]:
            self.stop()
            return last
        if request != self._request:
            self._began = now
        # Sales that waited out a scheduler's absence do not stand for the pulls that it missed.
        scheduled = sources.next_pull(resource.source, self._began)
        asked = resource.annotations.get(FORCE_PULL, "")
        record: Record = {"request": request, "time": timestamp(now), "next": timestamp(scheduled)}
        record |= {"forced": asked} if asked else {}
        failure = SOURCE_FAILED
        try:
            if (sales := self._read(resource, request)) is None:
                return last if is_repeat else last | {"pending": True}
            # An annotation that was left in git must not wave through what nobody has seen refused.
            force = last.get("reason") == FEED_REFUSED and asked not in ("", last.get("forced"))
            failure = NOT_ACCEPTED
            message = submit(sales, force)
        except RefusedError as error:
            return record | {"reason": FEED_REFUSED, "message": str(error)}
        except InputError as error:
            failures = last.get("failures", 0) if is_repeat else 0
            retry = now + _FIRST_RETRY * 2 ** min(failures, _MOST_DOUBLINGS)
            record |= {"failures": failures + 1, "next": timestamp(min(retry, scheduled))}
            return record | {"reason": failure, "message": str(error)}
        record["request"] = sources.pull_request(resource, registered=True)
        return record | {"reason": PULLED, "message": message}

    def stop(self) -> None:
        self._reading.cancel()
        self._request, self._reading = "", Future()

    def _read(self, resource: Resource, request: str) -> SalesHistory | None:
        if request != self._request:
            self.stop()
            self._reading, self._request = self._start(resource), request
        if not (reading := self._reading).done():
            return None
        self.stop()
        return reading.result()
