"""What a model is told of a candidate beyond its cost. Prompts and workspaces both get it here."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.gate import radii
from invevolve.gate.contest import Contest
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import Proposal, SkuPolicies, outcome_of
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import Scenario

FitReference = Callable[[Evaluator, int], SkuPolicies]
_ONE_SIGMA = 0.16
_LISTED = 3
KINDS = ("holding", "lost sales", "waste", "order costs", "freight")


@dataclass(frozen=True, eq=False)
class Costs:
    """Costs per SKU and period, ending with the cohort's last. `parts` follow `KINDS`."""

    cohort: Cohort
    total: Floats
    parts: Floats

    @classmethod
    def of(cls, cohort: Cohort, outcome: Outcome, less: Outcome | None = None) -> "Costs":
        total, parts = outcome.cost, np.array(outcome.itemised())
        return (
            cls(cohort, total - less.cost, parts - less.itemised())
            if less
            else cls(cohort, total, parts)
        )

    def sums(self, axis: int) -> Floats:
        return np.array([t.sum(axis) for t in (self.total, *self.parts)])

    def by_sku(self, scale: float, count: int, sign: int = 1) -> list[str]:
        """The SKUs with the largest costs, or with `sign` -1 the most negative, as shares."""
        sums = self.sums(axis=1)
        return _largest(lambda row: _name(self.cohort.skus[row]), sums, scale, count, sign)

    def by_period(self, scale: float, count: int) -> list[str]:
        sums = self.sums(axis=0)
        history, first = self.cohort.history, self.cohort.periods - self.total.shape[1]
        return _largest(lambda at: str(history.date_of(first + at)), sums, scale, count, 1)


def against_champion(cohort: Cohort, outcome: Outcome, champion: Outcome) -> list[str]:
    extra, scale = Costs.of(cohort, outcome, champion), float(champion.cost.sum())
    if not (scale and extra.total.any()):
        return []
    lines = [f"cost against the champion's: {_itemised(*extra.sums(0).sum(1) / scale)}"]
    parts = {
        "loses most on": extra.by_sku(scale, _LISTED) if len(cohort.skus) > 1 else [],
        "gains most on": extra.by_sku(scale, _LISTED, sign=-1) if len(cohort.skus) > 1 else [],
        f"worst {cohort.calendar.plural}": extra.by_period(scale, _LISTED),
    }
    return lines + [f"{title}: {'; '.join(found)}" for title, found in parts.items() if found]


@dataclass(eq=False)
class Validation:
    """The cohort gate in small: tune on the earlier search days, and replay the later ones.

    `rivals` keeps the later orders of the reference and of the champion, each worked out once.
    """

    evaluator: Evaluator
    contest: Contest
    forecaster: str
    fit_reference: FitReference
    rivals: dict[str, Floats] = field(default_factory=dict)

    def __post_init__(self) -> None:
        cohort, self._block = self.evaluator.cohort, int(self.contest.blocks.max())
        scored = self.contest.reference.cost.shape[1]
        self._window = self.evaluator.window(cohort.periods)
        later = max(scored // 3 // self._block, radii.MIN_BLOCKS) * self._block
        self._split = cohort.periods - later if 2 * later <= scored else None

    def lines(
        self, proposal: Proposal, evaluator: Evaluator, champion: Proposal, champion_id: str
    ) -> list[str]:
        """`evaluator` tunes the candidate, and may have limits of its own."""
        cohort, calendar = self.evaluator.cohort, self.evaluator.cohort.calendar
        if self._split is None:
            return [f"validation: too few {calendar.plural}, so trust only large, simple gains"]
        scenario = Scenario.warmed(cohort, cohort.rows, Window(self._split, cohort.periods))
        if "reference" not in self.rivals:
            # A workspace has the sales under one forecaster only, and must find the same.
            alone = replace(
                self.evaluator, cohort=self.evaluator.under(self.forecaster), forecasts={}
            )
            policies = self.fit_reference(self._early(alone), self._split)
            self.rivals["reference"] = alone.replay(
                policies, scenario.window, scenario.opening
            ).orders
        if champion_id not in self.rivals:
            self.rivals = {"reference": self.rivals["reference"]}
            self.rivals[champion_id] = self._later(self.evaluator, champion, scenario)[0]
        orders, failure = self._later(evaluator, proposal, scenario)
        if failure:
            return [f"validation: it fails when tuned on fewer {calendar.plural}: {failure}"]
        own, reference, rival = (
            outcome_of(scenario, o)
            for o in (orders, self.rivals["reference"], self.rivals[champion_id])
        )
        words = calendar.words(cohort.periods - self._split)
        lines = [f"validation, on the last {words} after tuning on those before:"]
        if (gains := rival.cost - own.cost).any() and (scale := float(rival.cost.mean())):
            error = radii.of_total(gains, _ONE_SIGMA, self._block)
            lines.append(
                f"  cost against the champion's: {_with_noise(-gains.mean(), error, scale)}"
            )
        gate, savings = self.contest.gate, reference.cost - own.cost
        if not gate.per_sku and (scale := float(reference.cost.mean())):
            least = savings.mean() - radii.of_total(savings, gate.error_rate / 2, self._block)
            lines.append(
                f"  saves {savings.mean() / scale:.1%} of the reference's cost, and at least "
                f"{least / scale:.1%} by Student's t; the gate asks for somewhat more"
            )
        return lines if len(lines) > 1 else []

    def _early(self, evaluator: Evaluator) -> Evaluator:
        assert self._split is not None
        return replace(evaluator, fit_periods=self._split - self._window.start)

    def _later(
        self, evaluator: Evaluator, proposal: Proposal, later: Scenario
    ) -> tuple[Floats, str]:
        assert self._split is not None
        tuning = self._early(evaluator).tune(proposal, self._split)
        replay = tuning.replay
        if not replay.failures:
            replay = evaluator.replay(tuning.policies(), later.window, later.opening)
        orders = np.zeros((len(later.rows), later.window.periods))
        return (orders, min(replay.failures.values())) if replay.failures else (replay.orders, "")


def _with_noise(change: float, error: float, scale: float) -> str:
    verdict = "within the noise" if abs(change) < 2 * error else "beyond the noise"
    noise = f" ± {error / scale:.2%}" if math.isfinite(error) else ""
    return f"{change / scale:+.2%}{noise} (one standard error), {verdict}"


def _largest(
    name: Callable[[int], str], sums: Floats, scale: float, count: int, sign: int
) -> list[str]:
    shares = sums / scale
    ranked = np.argsort(-sign * shares[0], kind="stable")[:count].tolist()
    return [f"{name(at)} {_itemised(*shares[:, at])}" for at in ranked if sign * shares[0, at] > 0]


def _itemised(total: float, *parts: float) -> str:
    return f"{total:+.2%} ({by_kind(parts, '+.2%')})"


def by_kind(parts: Sequence[float], form: str) -> str:
    """
    >>> by_kind([1, 0, 0, 2.5], "g")
    'holding 1, lost sales 0, order costs 2.5'
    """
    named = enumerate(zip(KINDS, parts, strict=False))
    return ", ".join(f"{kind} {part:{form}}" for at, (kind, part) in named if part or at < 2)


def _name(sku: str) -> str:
    return json.dumps(sku[:60], ensure_ascii=False)
