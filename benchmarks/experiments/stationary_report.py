"""The tables and the figure of experiment 3, from a row per scenario, protocol and policy."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks.experiments.results import BLUE, GREEN, GREY, ORANGE, new_figure
from benchmarks.experiments.scenarios import TEST_BED
from invevolve.policy.baselines import BASELINES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CBS, PROJECTION, FOUND = "capped-base-stock", "Damped projection", "Found by the search"
TIE = 0.02
PROTOCOLS = {
    "paper": "50 trials, scored on the tuning days",
    "paper, fresh": "50 trials, fresh demand",
    "long, fresh": "long run, fresh demand",
    "exact": "tuned on regret, exact cost",
}


def mean_with_interval(changes: pd.Series) -> str:
    """The mean over scenarios, with 1.96 standard errors."""
    return f"{changes.mean():+.2%} ± {196 * changes.sem():.2f}"


def tables(costs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    pic = _against_cbs(costs, "paper")["Tilted-PIC"].groupby("law", sort=False)
    return {
        "Cheapest baseline, paper's protocol": _dominance(_wide(costs, "paper")),
        "Cheapest baseline, long run and fresh demand": _dominance(_wide(costs, "long, fresh")),
        "Against capped base-stock": pd.DataFrame(
            {"Protocol": label, "Policy": name, **_record(_against_cbs(costs, protocol)[name])}
            for protocol, label in PROTOCOLS.items()
            for name in _challengers(costs)
        ),
        "Tilted-PIC by demand, paper's protocol": pd.DataFrame(
            {"Demand": law, **_record(changes)} for law, changes in pic
        ),
        "Gap to the optimum": _gap_table(costs),
    }


def _challengers(costs: pd.DataFrame) -> list[str]:
    return [name for name in costs.policy.unique() if name not in (*BASELINES, "optimum")]


def _wide(costs: pd.DataFrame, protocol: str, values: str = "cost") -> pd.DataFrame:
    rows = costs[costs.protocol == protocol]
    return rows.pivot_table(values, ["law", "penalty", "lead_time"], "policy", sort=False)


def _against_cbs(costs: pd.DataFrame, protocol: str) -> pd.DataFrame:
    wide = _wide(costs, protocol)
    return wide.div(wide[CBS], axis=0) - 1


def _gaps(costs: pd.DataFrame, protocol: str) -> pd.DataFrame:
    return _wide(costs, protocol).div(_wide(costs, "exact")["optimum"], axis=0) - 1


def _dominance(wide: pd.DataFrame) -> pd.DataFrame:
    """A tie goes to the policy listed first, so a cap that never binds counts as base-stock."""
    cheapest = pd.get_dummies(wide[list(BASELINES)].idxmin(axis=1))
    counts = (
        cheapest.reindex(columns=list(BASELINES), fill_value=0).groupby("law", sort=False).sum()
    )
    counts.loc["all"] = counts.sum()
    return counts.reset_index(names="Demand")


def _record(changes: pd.Series) -> dict[str, str]:
    wins, losses = (changes < -TIE).sum(), (changes > TIE).sum()
    return {
        "Win/tie/loss": f"{wins}/{len(changes) - wins - losses}/{losses}",
        "Mean": mean_with_interval(changes),
        "Best": f"{changes.min():+.1%}",
        "Worst": f"{changes.max():+.1%}",
    }


def _gap_table(costs: pd.DataFrame) -> pd.DataFrame:
    full, simulated = _gaps(costs, "exact"), _gaps(costs, "long, exact")
    bed = full.index.get_level_values("law").isin(TEST_BED)
    return pd.DataFrame(
        {
            "Policy": name,
            "Long run: test bed": f"{simulated[name][bed].mean():.3%}",
            "Long run: its worst": f"{simulated[name][bed].max():.3%}",
            "Long run: all": f"{simulated[name].mean():.3%}",
            "Regret: test bed": f"{full[name][bed].mean():.3%}",
            "Regret: its worst": f"{full[name][bed].max():.3%}",
            "Regret: all": f"{full[name].mean():.3%}",
        }
        for name in (CBS, *_challengers(costs))
    )


def figure(costs: pd.DataFrame) -> "Figure":
    page = new_figure(2, 2, height=7.5)
    record, grid, gaps, gain = page.axes

    changes = 100 * _against_cbs(costs, "paper")["Tilted-PIC"]
    outcomes = pd.cut(
        changes, [-np.inf, -100 * TIE, 100 * TIE, np.inf], labels=["win", "tie", "loss"]
    )
    counts = pd.get_dummies(outcomes).groupby("law", sort=False).sum()
    counts.plot.barh(ax=record, stacked=True, color=[BLUE, GREY, ORANGE])
    record.set(title="Tilted-PIC against CBS, paper's protocol", xlabel="scenarios", ylabel="")
    record.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    cells = (
        100 * _against_cbs(costs, "exact")["Tilted-PIC"].groupby(["lead_time", "penalty"]).mean()
    )
    cells = cells.unstack()
    limit = 2 * cells.abs().max(axis=None)
    grid.imshow(cells, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    for (row, column), value in np.ndenumerate(cells):
        grid.text(column, row, f"{value:+.2f}%", ha="center", va="center")
    grid.set_xticks(range(cells.shape[1]), cells.columns)
    grid.set_yticks(range(cells.shape[0]), cells.index)
    grid.set(title="Tilted-PIC against CBS, exact cost", xlabel="p / h", ylabel="lead time")

    means = (
        100 * _gaps(costs, "exact")[[CBS, *_challengers(costs)]].groupby("law", sort=False).mean()
    )
    colours = [GREY, ORANGE, GREEN, BLUE, "black"]
    means.rename(columns={CBS: "CBS"}).plot.bar(ax=gaps, rot=15, color=colours)
    gaps.set(title="Gap to the optimum", xlabel="", ylabel="% of the optimal cost")
    gaps.set_ylim(0, 1.35 * means.max(axis=None))
    gaps.legend(frameon=False, ncols=2, loc="upper center")

    gains = _wide(costs, "paper", "gain")["Tilted-PIC"]
    gains = gains.groupby(["lead_time", "penalty"]).mean().unstack()
    gains.plot(ax=gain, marker="o", xticks=gains.index, color=[GREY, ORANGE, GREEN, BLUE])
    gain.set(title="Tilted-PIC's gain, paper's protocol", xlabel="lead time", ylabel="gain")
    gain.legend(title="p / h", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return page
