"""The tables and figures of experiments 1 and 2, from a row per workspace and setting."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchmarks.experiments import results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = [results.BLUE, results.GREEN, results.ORANGE]


def savings(cases: pd.DataFrame, method: str, against: str = "reference") -> pd.Series:
    """The share of the baseline's cost saved. Only a saving above 0 is a win; a tie is none."""
    return (1 - cases[method] / cases[against].clip(lower=1e-9)).round(9)


def record(cases: pd.DataFrame, method: str) -> dict[str, str]:
    """Intervals resample SKUs, since workspaces cut from one SKU are alike."""
    saved = savings(cases, method)
    won = saved > 0
    wins = results.share(won)
    if cases.sku.nunique() < len(cases) and won.nunique() == 2:
        low, high = results.clustered_interval(won, cases.sku)
        wins = f"{won.sum()}/{len(won)}, {won.mean():.0%} ({100 * low:.0f} to {100 * high:.0f})"
    low, high = results.clustered_interval(saved, cases.sku)
    return {
        "Wins": wins,
        "Ties": str((saved == 0).sum()),
        "Wins against hindsight": f"{(savings(cases, method, 'hindsight') > 0).mean():.0%}",
        "Saving where it wins": _where_it_wins(saved),
        "Mean saving": f"{saved.mean():.1%} ({100 * low:.1f} to {100 * high:.1f})",
    }


def settings_table(sets: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Workspaces": name,
            "Gate": gate,
            "Plans": "yes" if plans else "no",
            **record(cases[cases.plans == plans], method),
        }
        for name, cases in sets.items()
        for gate, method in (("off", "ungated"), ("on", "gated"))
        for plans in (True, False)
    )


def group_table(cases: pd.DataFrame, group: str, methods: Mapping[str, str]) -> pd.DataFrame:
    """Wins by group. The saving is the first method's."""
    return pd.DataFrame(
        {
            group.capitalize(): name,
            **{
                label: f"{(savings(part, m) > 0).sum()}/{len(part)}" for label, m in methods.items()
            },
            "Saving where it wins": _where_it_wins(savings(part, next(iter(methods.values())))),
        }
        for name, part in cases.groupby(group)
    )


def _where_it_wins(saved: pd.Series) -> str:
    return f"{saved[saved > 0].mean():.1%}" if (saved > 0).any() else "–"


def figure(cases: pd.DataFrame, group: str, methods: Mapping[str, str]) -> "Figure":
    page = results.new_figure(1, 2, height=4.6)
    by_group, ranked = page.axes
    saved = pd.DataFrame({label: 100 * savings(cases, m) for label, m in methods.items()})
    sizes = cases[group].map(cases[group].value_counts())
    labels = cases[group].str.replace("_", " ").str.lower() + " (" + sizes.astype(str) + ")"
    wins = 100 * (saved > 0).groupby(labels).mean()
    wins.plot.barh(ax=by_group, color=_COLOURS, legend=False, width=0.8)
    by_group.invert_yaxis()
    by_group.set(title="Wins over the baseline chosen on history", xlabel="%", ylabel="")
    places = 100 * (np.arange(len(saved)) + 0.5) / len(saved)
    for label, colour in zip(saved, _COLOURS, strict=False):
        ranked.plot(places, np.sort(saved[label])[::-1], color=colour, label=label)
    ranked.axhline(0, color="black", linewidth=0.6)
    ranked.set(title="Saving in each workspace", xlabel="% of workspaces, best first", ylabel="%")
    ranked.set_ylim(-60, 80)
    ranked.legend(frameon=False)
    return page
