"""One JSON object per line on standard error, with the id of the epoch that the work is for."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

EPOCH_HEADER = "invevolve-epoch"
current_epoch: ContextVar[str] = ContextVar("current_epoch", default="")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def log_as_json(service: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("invevolve", "invevolve_services"):
        logging.getLogger(name).setLevel(level.upper())
    # DBOS adds a plain-text handler of its own unless it finds one.
    dbos = logging.getLogger("dbos")
    dbos.handlers, dbos.propagate = [handler], False


def timestamp(seconds: float) -> str:
    text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return text.replace("+00:00", "Z")


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": timestamp(record.created),
            "level": record.levelname.lower(),
            "service": self._service,
            "message": record.getMessage(),
        }
        if epoch := current_epoch.get():
            entry["epoch"] = epoch
        entry |= {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)
