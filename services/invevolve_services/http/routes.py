"""The API's routes, derived from the services' descriptors: a new RPC gets one by its name.

`ListAudit` is `GET /cohorts/{cohort}/audit`, `Retract` is `POST /cohorts/{cohort}/retract`, and
each verb of `Operate` is a route of its own.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from invevolve.options import TERMS, StockOptions
from invevolve_services.http.bodies import FORM, JSON
from invevolve_services.http.schemas import comment
from invevolve_services.v1 import console_pb2
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.option_schemas import READING, TABLES

PREFIX = "/api/v1"
DOWNLOADS = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
ZIP = "application/zip"
_COHORT = "/cohorts/{cohort}"
_PLACES = {
    "GetStatus": ("GET", _COHORT),
    "DeleteCohort": ("DELETE", _COHORT),
    "GetSku": ("GET", _COHORT + "/skus/{sku}"),
    "GetSeries": ("GET", _COHORT + "/skus/{sku}/series"),
    "GetReview": ("GET", _COHORT + "/epochs/{epoch_id}/review"),
    "CompareOrders": ("POST", _COHORT + "/epochs/{epoch_id}/compare-orders"),
    "GetOrders": ("POST", _COHORT + "/orders"),
    "GetPlan": ("POST", _COHORT + "/plan"),
    "ExportCohort": ("GET", _COHORT + "/export"),
    "ImportCohort": ("POST", _COHORT + "/import"),
}


@dataclass(frozen=True)
class Route:
    """`fields` are those that a caller may give. They fill `request`, or else its `settings`.

    A form has the `files`, of which the first is required, and the `reading` options.
    `response` is None for JSON that no message describes.
    """

    method: str
    path: str
    name: str
    rpc: str
    summary: str
    request: type[Message]
    response: Any
    fields: Mapping[str, Any]
    fixed: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()
    downloads: tuple[str, ...] = ()

    @property
    def path_fields(self) -> list[str]:
        return re.findall(r"\{(\w+)}", self.path)

    @property
    def bodies(self) -> tuple[str, ...]:
        if self.method in ("GET", "DELETE"):
            return ()
        if not self.files:
            return (JSON,)
        return (JSON, FORM) if self.files[0] in self.fields else (FORM,)

    def having(self, fields: Mapping[str, Any], **changes: Any) -> "Route":
        free = {name: each for name, each in fields.items() if name not in self.path_fields}
        return replace(self, fields=free, **changes)


def all_routes() -> list[Route]:
    services = (*pb.DESCRIPTOR.services_by_name.values(),)
    services += (*console_pb2.DESCRIPTOR.services_by_name.values(),)
    return [route for service in services for rpc in service.methods for route in _routes(rpc)]


def _routes(rpc: Any) -> Iterator[Route]:
    route = _by_name(rpc)
    if rpc.name == "Submit":
        yield from _submissions(route)
    elif rpc.name == "Operate":
        fields = dict(route.fields)
        for value in fields.pop("verb").enum_type.values[1:]:
            verb = value.name.removeprefix("VERB_").lower()
            text = comment(pb.DESCRIPTOR, "Verb", value.name) or f"{verb.title()}."
            place = {"name": verb.title(), "path": f"{_COHORT}/{verb}", "summary": text}
            yield route.having(fields, fixed={"verb": value.name}, **place)
    elif "stock" in route.fields:
        downloads = tuple(DOWNLOADS.values()) if rpc.name != "CompareOrders" else ()
        files = ("stock", "open_orders", "mapping")
        reading = tuple(name for name in StockOptions.model_fields if name not in files)
        route = replace(route, files=files, reading=reading)
        if rpc.name == "GetPlan":
            terms = {name: pb.CohortSettings.DESCRIPTOR.fields_by_name[name] for name in TERMS}
            fields = _without(pb.GetPlanRequest, "settings", "plans") | terms
            tables = (*files, "suppliers", "plans")
            route = route.having(fields, files=tables, response=pb.Plan.DESCRIPTOR)
        yield replace(route, downloads=downloads)
        if rpc.name == "GetOrders":
            summary = "How stock and open orders are read for this cohort. Nothing is stored."
            place = {"name": "InspectStock", "path": f"{_COHORT}/inspect-stock", "summary": summary}
            yield route.having({}, response=None, **place)
    elif rpc.name == "ImportCohort":
        fields = _without(pb.CohortImport, "file")
        summary = "Make a cohort from an exported one, under a name that is not taken."
        yield route.having(fields, request=pb.CohortImport, files=("file",), summary=summary)
    elif rpc.name == "ExportCohort":
        yield replace(route, downloads=(ZIP,), summary="The whole cohort as a zip file.")
    elif not (rpc.client_streaming or rpc.server_streaming):
        yield route


def _by_name(rpc: Any) -> Route:
    first, *rest = words = [word.lower() for word in re.findall("[A-Z][a-z]*", rpc.name)]
    reads, fields = first in ("get", "list"), rpc.input_type.fields_by_name
    path = f"{_COHORT if 'cohort' in fields else ''}/{'-'.join(rest if reads else words)}"
    method, path = _PLACES.get(rpc.name, ("GET" if reads else "POST", path))
    service = rpc.containing_service
    summary = comment(service.file, service.name, rpc.name) or f"{' '.join(words).capitalize()}."
    request = GetMessageClass(rpc.input_type)
    route = Route(method, path, rpc.name, rpc.name, summary, request, rpc.output_type, {})
    return route.having(fields)


def _submissions(route: Route) -> Iterator[Route]:
    fields = _without(pb.Submission, "sales", "settings") | _without(pb.CohortSettings)
    route = replace(route, request=pb.Submission, path=f"{_COHORT}/sales")
    typed = {name: each for name, each in fields.items() if name not in TABLES}
    sales = route.having(typed, files=("sales", *TABLES), reading=READING)
    yield sales
    yield route.having(
        {name: each for name, each in fields.items() if name != "force"},
        method="PATCH",
        path=f"{_COHORT}/settings",
        name="Configure",
        summary="Change the settings that are given, and perhaps queue an epoch.",
    )
    yield replace(
        sales,
        fields={n: fields[n] for n in ("cohort", "known_ahead", "lead_time", "holding_cost")},
        path="/inspect",
        name="Inspect",
        summary="How a sales table is read, as `invevolve inspect --json` says. Nothing is stored.",
        response=None,
    )


def _without(message: type[Message], *names: str) -> dict[str, Any]:
    return {each.name: each for each in message.DESCRIPTOR.fields if each.name not in names}
