"""The data sets on disk: a CSV file each, and an index of what the tables do not say."""

import json
from itertools import groupby
from pathlib import Path
from typing import Any

from invevolve.files import replace_file
from invevolve.synthetic.covariates import DATES
from invevolve.synthetic.workspace import workspaces
from invevolve.tables.formats.writing import write_table

FORMAT = 1


def write_folder(out: Path, seed: int) -> list[dict[str, Any]]:
    """Write the files and return the index's entries."""
    entries = []
    for data_set, slices in groupby(workspaces(seed), lambda workspace: workspace.data_set):
        write_table(data_set.frame(), out / f"{data_set.name}.csv")
        entries.append(
            {
                "file": f"{data_set.name}.csv",
                "domain": data_set.domain,
                "split": data_set.split,
                "lead_time": data_set.terms.lead_time,
                "holding_cost": data_set.terms.holding_cost,
                "lost_sale_cost": data_set.terms.lost_sale_cost,
                "known_ahead": data_set.known_ahead,
                "family": data_set.family,
                "drifts": data_set.drifts,
                "workspaces": {each.name: str(DATES[each.start].date()) for each in slices},
            }
        )
    index = {"format": FORMAT, "seed": seed, "data_sets": entries}
    replace_file(out / "index.json", json.dumps(index, indent=1))
    return entries
