"""The forecasts that a rule may be given: the white-box one, and its blend with others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.forecast import PLAIN, Means, SharedModel
from invevolve.errors import InputError
from invevolve.forecasters import given, pretrained, trees
from invevolve.forecasters.past_errors import PastErrors, calibrated
from invevolve.forecasters.signals import white_box_means
from invevolve.forecasters.white_box import with_models
from invevolve.options import ForecasterName

TREES, PRETRAINED, GIVEN, BLEND = "trees", "pretrained", "given", "blend"
_MOST_MEANS = 200_000_000


class Forecaster(Protocol):
    """The fourth seam: a view of the periods ahead, in which none sees its own sales or later ones.

    It is given the cohort under the white-box forecast, which it may correct or fall back on.
    """

    DESCRIPTION: str

    def check(self) -> None:
        """Raise `InputError` if it cannot run here."""

    def walk_forward(self, cohort: Cohort) -> tuple[Means, str] | None:
        """Refit as the history grows, and give today's state as text. None if it adds nothing."""

    def resume(self, cohort: Cohort, state: str, first: int) -> Means:
        """Forecast from period `first` on, frozen in a state that `walk_forward` returned."""


FORECASTERS: Mapping[str, Forecaster] = {TREES: trees, PRETRAINED: pretrained, GIVEN: given}
ASKED_FOR: Mapping[ForecasterName, tuple[str, ...]] = {
    "default": (),
    "boosted": (TREES,),
    "pretrained": (TREES, PRETRAINED),
}


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A cohort under each forecast, by its name, and the forecasters' states today."""

    cohorts: dict[str, Cohort]
    states: dict[str, str] = field(default_factory=dict)


def fit_forecasters(cohort: Cohort, asked: ForecasterName = "default") -> Forecasts:
    """The user's own forecast also stands alone, for a reference to use."""
    plain = with_models(cohort)
    names = [*ASKED_FOR[asked], *[GIVEN] * (cohort.history.given_forecast is not None)]
    if names and len(cohort.skus) * (cohort.periods + 1) * cohort.reach > _MOST_MEANS:
        raise InputError(
            f"{len(cohort.skus):,} SKUs with a lead time of up to {cohort.lead_times.max()} "
            f"need over {_MOST_MEANS:,} values of a blended forecast: split them into cohorts, or "
            "give fewer years of sales"
        )
    walks = {name: walk for name in names if (walk := FORECASTERS[name].walk_forward(plain))}
    means = {name: its for name, (its, _) in walks.items()}
    cohorts = {PLAIN: plain}
    if means:
        others = [replace(plain, means=its) for its in means.values()]
        alike = np.full(len(means), 1 / (len(means) + 1))
        earned = PastErrors(plain).shares_of(others, alike, plain.horizon)
        shares = [dict(zip(means, its, strict=True)) for its in earned]
        cohorts[BLEND] = calibrated(_blended(_with_members(plain, shares), means, 0))
    if GIVEN in means:
        alone = _with_members(plain, [{GIVEN: 1.0}] * len(plain.models))
        cohorts[GIVEN] = calibrated(replace(alone, means=means[GIVEN]))
    return Forecasts(cohorts, {name: state for name, (_, state) in walks.items() if state})


def resume(cohort: Cohort, states: Mapping[str, str], first: int) -> Cohort:
    """`cohort` has the one model that an epoch stored."""
    (model,) = cohort.models
    used = [name for name, share in model.shared.members.items() if share]
    means = {name: FORECASTERS[name].resume(cohort, states.get(name, ""), first) for name in used}
    return _blended(cohort, means, first) if means else cohort


def describe(shared: SharedModel) -> str:
    """
    >>> describe(SharedModel(members={"trees": 0.4, "given": 0.0}))
    'a blend of the white-box forecast (60%) and boosted trees (40%)'
    """
    extras = ["a yearly season"] * bool(shared.season_start)
    extras += [f"its own terms ({', '.join(shared.terms)})"] * bool(shared.terms)
    own = "the white-box forecast" + f" with {' and '.join(extras)}" * bool(extras)
    shares = {own: 1 - sum(shared.members.values())}
    shares |= {FORECASTERS[name].DESCRIPTION: share for name, share in shared.members.items()}
    parts = {text: f"{text} ({share:.0%})" for text, share in shares.items() if share > 1e-6}
    *first, last = parts.values()
    return f"a blend of {', '.join(first)} and {last}" if first else next(iter(parts))


def _with_members(cohort: Cohort, shares: list[dict[str, float]]) -> Cohort:
    pairs = zip(cohort.models, shares, strict=True)
    models = (replace(model, shared=replace(model.shared, members=its)) for model, its in pairs)
    return replace(cohort, models=tuple(models))


def _blended(cohort: Cohort, means: Mapping[str, Means], first: int) -> Cohort:
    """In each period, by the shares of the model then in force."""
    table, reach = white_box_means(cohort, first).table, cohort.reach
    edges = [max(model.day - first, 0) * reach for model in cohort.models]
    for model, columns in zip(cohort.models, pairwise([*edges, None]), strict=True):
        shares, part = model.shared.members, slice(*columns)
        table[:, part] *= max(1 - sum(shares.values()), 0)
        for name, its in means.items():
            table[:, part] += shares[name] * its.table[:, part]
    return replace(cohort, means=Means(first, reach, table))
