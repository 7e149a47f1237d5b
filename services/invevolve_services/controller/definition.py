"""The InventoryCohort resource. `make crd` writes helm/invevolve/crds from this module.

A field is named as its command-line option is, in camel case, and comes from the same declaration.
"""

import json
from typing import Any

import yaml

from invevolve.options import CohortOptions
from invevolve_services.generation import GENERATION
from invevolve_services.wire.option_schemas import READING, TABLES, option_schema

GROUP, VERSION, KIND, PLURAL = "invevolve.io", "v1alpha1", "InventoryCohort", "inventorycohorts"
PULL, FORCE_PULL = f"{GROUP}/pull", f"{GROUP}/force-pull"
SOURCE_LABEL, FINALIZER = f"{GROUP}/source", f"{GROUP}/delete-cohort"
OF_GENERATION = f"{GROUP}/generation"
DEFAULT_SCHEDULE = "0 4 * * *"

Schema = dict[str, Any]
_TEXT: Schema = {"type": "string"}
_COLUMNS = (
    ("Phase", "string", ".status.phase"),
    ("Ready", "string", '.status.conditions[?(@.type=="Ready")].status'),
    ("SKUs", "integer", ".status.skus"),
    ("Certified", "string", ".status.certifiedSaving"),
    ("Realised", "string", ".status.realisedSaving"),
    ("Age", "date", ".metadata.creationTimestamp"),
)
_WIDE_COLUMNS = (
    ("Today", "string", ".status.today"),
    ("Live", "string", ".status.liveEpoch"),
    ("Awaiting", "string", ".status.awaitingEpoch"),
    ("Message", "string", '.status.conditions[?(@.type=="Ready")].message'),
)


def camel(name: str) -> str:
    """
    >>> camel("lost_sale_cost")
    'lostSaleCost'
    """
    first, *rest = name.split("_")
    return first + "".join(word.capitalize() for word in rest)


def spec_schema() -> Schema:
    own = {
        "source": _source(),
        "paused": _field("boolean", "Start no epoch. Sales, orders and rollback carry on."),
        "approve": _field("string", "Deploy this epoch, from status.awaitingEpoch."),
        "reject": _field("string", "Turn down this epoch, from status.awaitingEpoch."),
        "rollBack": _field("string", "Leave this epoch, status.liveEpoch, for the reference."),
        "reason": _field("string", "Goes into the audit log with each change.", maxLength=500),
        "deletionPolicy": _field(
            "string",
            "Delete makes the cohort and its data go with the resource.",
            enum=["Retain", "Delete"],
            default="Retain",
        ),
    }
    return _object({camel(name): _option(name) for name in CohortOptions.model_fields} | own)


def definition() -> Schema:
    root = {
        "apiVersion": _TEXT,
        "kind": _TEXT,
        "metadata": {"type": "object"},
        "spec": spec_schema(),
        # Until the controller has seen it, no tool takes it for healthy.
        "status": _status() | {"default": {"observedGeneration": -1}},
    }
    about = "SKUs whose ordering policies are evolved, certified and served together."
    # The server would drop a priority of 0, and Helm would then find kubectl's copy in conflict.
    columns = [
        {"name": name, "type": kind, "jsonPath": path, **more}
        for group, more in ((_COLUMNS, {}), (_WIDE_COLUMNS, {"priority": 1}))
        for name, kind, path in group
    ]
    version = {
        "name": VERSION,
        "served": True,
        "storage": True,
        "subresources": {"status": {}},
        "additionalPrinterColumns": columns,
        "schema": {"openAPIV3Schema": _object(root, description=about, required=["spec"])},
    }
    names = {"kind": KIND, "plural": PLURAL, "singular": KIND.lower(), "shortNames": ["icohort"]}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{PLURAL}.{GROUP}", "annotations": {OF_GENERATION: str(GENERATION)}},
        "spec": {"group": GROUP, "scope": "Namespaced", "names": names, "versions": [version]},
    }


def as_yaml() -> str:
    unshared = json.loads(json.dumps(definition()))  # or YAML would write anchors
    text = yaml.safe_dump(unshared, sort_keys=False, width=100)
    return f"# Written by `make crd`.\n{text}"


def _option(name: str) -> Schema:
    """No schema default: the server would store it, and it would outlive a change of ours.

    A field has one type or none, so the controller judges an option that has several spellings.
    """
    schema = dict(option_schema(name))
    kind, *others = schema.pop("type")
    if not others:
        return {"type": kind, **schema}
    number = {"pattern": r"^ *[-+]?[0-9.]"} if kind in ("integer", "number") else {}
    return {"x-kubernetes-preserve-unknown-fields": True, **number, **schema}


def _source() -> Schema:
    table = {
        "url": _field("string", "Such as s3://bucket/sales.csv, unless the Secret has a url."),
        "query": _field("string", "For a database: a SELECT, or a table's name."),
        "secretName": _field("string", f"In this namespace, and labelled {SOURCE_LABEL}=true."),
    }
    tables = {
        camel(name): _object(table, description=f"The {name.replace('_', '-')} table.")
        for name in ("sales", *TABLES)
    }
    timing = {
        "schedule": _field("string", f"When to pull, as in cron (default: {DEFAULT_SCHEDULE})."),
        "timeZone": _field("string", "The schedule's (default: UTC)."),
    }
    reading = {source_field(name): _option(name) for name in READING}
    about = "Where the sales come from. Without it, they are sent with `invevolve submit`."
    return _object(tables | timing | reading, description=about, required=["sales"])


def source_field(option: str) -> str:
    """A reading option's name in a `source`, whose `timeZone` is the schedule's."""
    return "salesTimeZone" if option == "time_zone" else camel(option)


def _status() -> Schema:
    time, whole = _TEXT | {"format": "date-time"}, {"type": "integer", "format": "int64"}
    condition = dict.fromkeys(("type", "status", "reason", "message"), _TEXT)
    condition |= {"lastTransitionTime": time, "observedGeneration": whole}
    pull = dict.fromkeys(("request", "forced", "reason", "message"), _TEXT)
    pull |= {"time": time, "next": time, "failures": whole}
    applied = dict.fromkeys(("approve", "reject", "rollBack"), _TEXT)
    applied["paused"] = {"type": "boolean"}
    return _object(
        {
            "observedGeneration": whole,
            "phase": _TEXT,
            "cohort": _field("string", "Its name in the scheduler, for --cohort."),
            "skus": whole,
            "today": _field("string", "The day after the last with sales."),
            "liveEpoch": _TEXT,
            "awaitingEpoch": _TEXT,
            "certifiedSaving": _field("string", "The live epoch's, over the reference."),
            "realisedSaving": _field("string", "Over the reference, on the latest four weeks."),
            "pull": _object(pull, description="The latest attempt to pull the sales."),
            "applied": _object(applied, description="The spec's requests that were carried out."),
            "conditions": {
                "type": "array",
                "items": _object(condition, required=["type", "status"]),
                "x-kubernetes-list-type": "map",
                "x-kubernetes-list-map-keys": ["type"],
            },
        }
    )


def _field(kind: str, description: str, **more: Any) -> Schema:
    return {"type": kind, "description": description, **more}


def _object(properties: dict[str, Schema], **more: Any) -> Schema:
    return {"type": "object", **more, "properties": properties}


if __name__ == "__main__":
    print(as_yaml(), end="")
