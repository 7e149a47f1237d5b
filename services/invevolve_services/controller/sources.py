"""A resource's `source`: which tables it may name, and when they are due."""

import hashlib
import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import parse_qs
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from invevolve.errors import InputError
from invevolve_services.controller import definition
from invevolve_services.controller.definition import camel, source_field
from invevolve_services.controller.resource import Resource
from invevolve_services.sources import RemoteTable
from invevolve_services.sources.remote_table import OBJECT_SCHEMES
from invevolve_services.wire.option_schemas import READING, TABLES

# Other settings name files in the controller's pod, or ask for the pod's own identity.
_CREDENTIALS = {
    "s3": ("AWS_SECRET_ACCESS_KEY",),
    "gs": ("GOOGLE_SERVICE_ACCOUNT_KEY",),
    "az": ("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_SAS_KEY"),
}
_SETTINGS = {
    "s3": (
        "AWS_ACCESS_KEY_ID",
        "AWS_SESSION_TOKEN",
        "AWS_REGION",
        "AWS_ENDPOINT",
        "AWS_ALLOW_HTTP",
    ),
    "gs": (),
    "az": ("AZURE_STORAGE_ACCOUNT_NAME",),
}
_DATABASE_PARAMETERS = ("sslmode", "connect_timeout", "application_name", "options")


@dataclass(frozen=True)
class Source:
    """`tables` and `reading` are by the names of `ReadOptions`, with the sales as "sales".

    `kept` is the cohort's mapping.
    """

    tables: dict[str, RemoteTable] = field(repr=False)
    reading: dict[str, Any]
    kept: str = ""


def open_source(
    given: dict[str, Any], schemes: Collection[str], secret: Callable[[str], dict[str, str]]
) -> Source:
    tables = {}
    for name in ("sales", *TABLES):
        if (table := given.get(camel(name))) is not None:
            try:
                values = secret(table["secretName"]) if table.get("secretName") else {}
                tables[name] = _table(table, values, schemes)
            except InputError as error:
                raise InputError(f"source.{camel(name)}: {error}") from None
    reading = {name: given.get(source_field(name)) for name in (*READING, "holding_cost")}
    return Source(tables, reading)


def next_pull(given: dict[str, Any], after: datetime) -> datetime:
    schedule = given.get("schedule", definition.DEFAULT_SCHEDULE)
    try:
        zone = ZoneInfo(name := given.get("timeZone", "UTC"))
    except (LookupError, ValueError, OSError):
        raise InputError(f"source.timeZone: {name!r} is not one such as Europe/Berlin") from None
    try:
        if len(schedule.split()) != 5:
            raise CronSimError("it needs five fields")
        return next(CronSim(schedule, after.astimezone(zone)))
    except (CronSimError, StopIteration) as error:
        cause = str(error) or "that day never comes"
        raise InputError(f"source.schedule: {schedule!r}: {cause}") from None


def pull_request(resource: Resource, registered: bool) -> str:
    """It changes when a pull is due at once. A new cohort's first pull carries its whole spec."""
    asked = [resource.annotations.get(key) for key in (definition.PULL, definition.FORCE_PULL)]
    source, rest = (
        hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()[:12]
        for part in ([resource.source, asked], resource.spec)
    )
    return source if registered else f"{source}-{rest}"


def _table(given: dict[str, str], secret: dict[str, str], schemes: Collection[str]) -> RemoteTable:
    if bool(given.get("url")) == bool(secret.get("url")):
        raise InputError("give a url either here or in its Secret, and not in both")
    url, query = given.get("url") or secret["url"], given.get("query", "")
    scheme = RemoteTable(url).scheme
    if scheme not in schemes:
        kind = f"{scheme}:// is not allowed" if scheme else "the url is not a URL"
        raise InputError(
            f"{kind}; the chart's controller.sources has {', '.join(schemes) or 'none'}"
        )
    if ":" in given.get("url", "").partition("://")[2].partition("/")[0].rpartition("@")[0]:
        raise InputError("a url with a password belongs in a Secret")
    if scheme in OBJECT_SCHEMES:
        if query:
            raise InputError("query is for a database")
        return RemoteTable(url, schemes, _store_settings(scheme, secret))
    if "#" in url or not query:
        raise InputError("a database needs a query, in that field and not after a #")
    if parse_qs(url.partition("?")[2], keep_blank_values=True).keys() - set(_DATABASE_PARAMETERS):
        raise InputError(f"the url's only parameters may be {', '.join(_DATABASE_PARAMETERS)}")
    return RemoteTable(f"{url}#{query}", schemes)


def _store_settings(scheme: str, secret: dict[str, str]) -> dict[str, str]:
    if scheme not in _CREDENTIALS:
        return {}
    known = (*_SETTINGS[scheme], *_CREDENTIALS[scheme])
    if unknown := sorted(secret.keys() - {"url", *known}):
        raise InputError(f"its Secret has {', '.join(unknown)}, and may have {', '.join(known)}")
    settings = {name: secret[name] for name in known if secret.get(name)}
    signed = settings.keys() & set(_CREDENTIALS[scheme])
    return settings if signed else settings | {"SKIP_SIGNATURE": "true"}
