"""A runner with no validator: it executes a trial's source as it stands."""

import numpy as np

from invevolve.seams import Replay


class UncheckedRunner:
    """Orders whatever the source leaves in `order`."""

    def prepare(self, cohort, tuners):
        pass

    def run(self, cohort, trials):
        replays = []
        for trial in trials:
            names = {"order": 1.0, "cohort": cohort}
            exec(trial.source, names)
            orders = np.full((len(trial.rows), trial.window.days), float(names["order"]))
            replays.append(names.get("replay") or Replay(orders, {}))
        return replays
