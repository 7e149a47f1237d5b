"""A cohort as the JSON that an agent reads, and back again for its evaluation script."""

import json
from dataclasses import asdict, replace
from datetime import date
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from invevolve.cohort import Cohort, Window
from invevolve.cohort.buying import Buying
from invevolve.cohort.forecast import Effect, FeatureModel, GroupSales, Means, SharedModel
from invevolve.cohort.history import Note, SalesHistory, Shelf
from invevolve.cohort.item import Item
from invevolve.cohort.supply import SupplyForecast
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve.gate.evidence import Gate
from invevolve.search.proposals import Candidate, ProposalRequest, Scoring

SEQUENCE = "data/historical_sequence.json"
MODELS = "data/forecast_models.json"
SEARCH = "data/search.json"
_VERSION = 1
_PARTS = {"means": Means, "groups": GroupSales, "supply": SupplyForecast, "buying": Buying}
_ORDERS = ("reference_orders", "champion_orders")
LAYOUT = (
    '{"start_date", "period", "days", '
    '"scored_days": [first, stop], "known_ahead": [names], "skus": [{"sku", '
    '"attributes", "terms", "demand": [one per period, null if unrecorded], "features": {name: '
    '[one per period, and on through the plan if known ahead]}, "notes": [{"day", "text"}]}]}'
)


def dump_sequence(cohort: Cohort, window: Window) -> bytes:
    history = cohort.history
    notes: dict[str, list[dict[str, Any]]] = {}
    for note in history.notes:
        notes.setdefault(note.sku, []).append({"day": note.day, "text": note.text})
    skus = [
        {
            "sku": sku,
            "attributes": history.item(sku).attributes,
            "terms": asdict(cohort.terms[row]),
            "demand": np.where(history.recorded[row], history.demand[row], np.array(None)),
            "features": {name: values[row] for name, values in history.features.items()},
            "notes": notes.get(sku, []),
        }
        for row, sku in enumerate(cohort.skus)
    ]
    return _dump(
        start_date=history.start.isoformat(),
        period=history.period,
        days=history.periods,
        scored_days=[window.start, window.stop],
        known_ahead=cohort.known_ahead,
        holidays=cohort.holidays,
        skus=skus,
    )


def dump_models(cohort: Cohort) -> bytes:
    """All else that a policy's inputs are worked out from."""
    parts = {name: getattr(cohort, name) for name in _PARTS} | {"shelf": cohort.history.shelf}
    models = [asdict(model) for model in cohort.models]
    return _dump(models=models, **{name: part and asdict(part) for name, part in parts.items()})


def dump_request(request: ProposalRequest) -> bytes:
    """How the search stands, and how it scores a policy."""
    numbers = ("round", "rounds_left", "seed", "champion")
    return _dump(
        numbers={name: getattr(request, name) for name in numbers},
        pool=[asdict(candidate) for candidate in request.pool],
        scoring=request.scoring and asdict(request.scoring),
    )


def load_request(content: bytes, cohort: Cohort, window: Window) -> ProposalRequest:
    document = _load(content)
    pool = TypeAdapter(tuple[Candidate, ...]).validate_python(document["pool"])
    if scoring := document["scoring"]:
        orders: dict[str, Any] = {n: np.array(scoring[n], float) for n in _ORDERS if scoring[n]}
        scoring = Scoring(**scoring | orders | {"gate": Gate(**scoring["gate"])})
    return ProposalRequest(cohort, window, **document["numbers"], pool=pool, scoring=scoring)


def load_cohort(sequence: bytes, models: bytes) -> tuple[Cohort, Window]:
    document = _load(sequence)
    skus = document["skus"]
    demand = np.array([sku["demand"] for sku in skus], dtype=float)
    history = SalesHistory(
        skus=tuple(sku["sku"] for sku in skus),
        start=date.fromisoformat(document["start_date"]),
        demand=np.nan_to_num(demand),
        recorded=~np.isnan(demand),
        features={
            name: np.array([sku["features"][name] for sku in skus], dtype=float)
            for name in skus[0]["features"]
        },
        items={sku["sku"]: Item.of(sku["attributes"]) for sku in skus},
        notes=tuple(Note(sku["sku"], **note) for sku in skus for note in sku["notes"]),
    )
    terms = tuple(Terms(**sku["terms"]) for sku in skus)
    stored = _load(models)
    shelf = stored["shelf"] and Shelf(**_arrays(stored["shelf"]))
    history = replace(history, period=document["period"], shelf=shelf)
    parts = {n: stored[n] and kind(**_arrays(stored[n])) for n, kind in _PARTS.items()}
    fitted = tuple(map(_model_of, stored["models"]))
    cohort = Cohort(history, terms, tuple(document["known_ahead"]), fitted, **parts)
    return replace(cohort, holidays=document["holidays"]), Window(*document["scored_days"])


def _model_of(fields: dict[str, Any]) -> FeatureModel:
    shared = TypeAdapter(SharedModel).validate_python(fields["shared"])
    fields = _arrays(fields)
    fields["effects"] = {name: Effect(**effect) for name, effect in fields["effects"].items()}
    return replace(FeatureModel(**fields), shared=shared)


def _arrays(fields: dict[str, Any]) -> dict[str, Any]:
    def of(value: Any) -> Any:
        if isinstance(value, dict):
            return _arrays(value)
        return np.array(value) if isinstance(value, list) else value

    return {name: of(value) for name, value in fields.items()}


def _dump(**fields: Any) -> bytes:
    return json.dumps({"version": _VERSION, **fields}, default=_plain).encode()


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value.tolist()


def _load(content: bytes) -> dict[str, Any]:
    document = json.loads(content)
    if document.get("version") != _VERSION:
        raise InputError(f"the workspace's data is not of version {_VERSION}")
    return document
