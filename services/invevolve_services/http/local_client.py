"""The Python client, on a scheduler in this process."""

from typing import Any

from invevolve_services.client import Client
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.v1 import scheduler_pb2 as pb


class LocalClient(Client):
    """For what takes several calls, such as the orders of more SKUs than one request holds."""

    def __init__(self, scheduler: Scheduler, caller: Caller) -> None:
        self._local, self._caller = scheduler, caller

    def _call(self, method: str, **fields: Any) -> Any:
        return self._local.call(method, getattr(pb, f"{method}Request")(**fields), self._caller)
