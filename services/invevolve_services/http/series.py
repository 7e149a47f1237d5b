"""One SKU's demand and forecast over time."""

from dataclasses import fields
from typing import Any

import numpy as np

from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment
from invevolve.forecasters.signals import signals_of
from invevolve.replay.term_forecasts import OF_TERMS
from invevolve_services.errors import NotFoundError
from invevolve_services.scheduler.snapshot import Snapshot
from invevolve_services.v1 import console_pb2 as pb
from invevolve_services.wire.settings import settings_message

_PERIODS_SHOWN = 84


def of_sku(snapshot: Snapshot, sku: str) -> pb.GetSeriesResponse:
    history = snapshot.history
    if sku not in history.row_of:
        raise NotFoundError(f"sku: cohort {snapshot.cohort.name!r} has no sales of {sku!r:.200}")
    response = pb.GetSeriesResponse(attributes=history.item(sku).attributes)
    first, forecasts = max(history.periods - _PERIODS_SHOWN, 0), {}
    policies, decided = snapshot.in_use(sku) or (None, None)
    if policies and decided and decided.deployed:
        desk = snapshot.desks.on(None)
        terms = desk.terms(policies.epoch_id).get(sku, decided.terms)
        response.terms.CopyFrom(settings_message(_stated(terms)))
        deployment = desk.deployment(policies.epoch_id).under({sku: terms})
        since = min(max(history.period_of(policies.result.as_of), first), history.periods)
        forecasts = dict(enumerate(_forecast(deployment, since), since))
        history = deployment.cohort.history
    row = history.row_of[sku]
    for period in range(first, max([history.periods - 1, *forecasts]) + 1):
        is_recorded = period < history.periods and history.recorded[row, period]
        response.points.add(
            date=str(history.date_of(period)),
            demand=history.demand[row, period] if is_recorded else None,
            forecast=forecasts.get(period),
        )
    return response


def _stated(terms: Terms) -> dict[str, Any]:
    """Without those that are at their default, where 0 would read as a limit."""
    found = {each.name: (getattr(terms, each.name), each.default) for each in fields(terms)}
    return {name: value for name, (value, default) in found.items() if value != default}


def _forecast(deployment: Deployment, since: int) -> list[float]:
    """Each period's as it stood that morning, and then today's for the periods to come."""
    (own,), (comparator,) = deployment.deployed, deployment.comparator
    shown = own if own.forecaster.startswith(OF_TERMS) else comparator
    cohort = deployment.evaluator.seen_by(shown)
    periods = np.arange(since, cohort.periods)
    past = signals_of(cohort).forecast.known(periods, 1)[0, :, 0].tolist() if len(periods) else []
    return [*past, *deployment.expected([shown])[0][0].tolist()]
