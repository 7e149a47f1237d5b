"""A runner with no validator: it executes a trial's source as it stands."""

import numpy as np

from invevolve.replay.trials import Replay


class UncheckedRunner:
    """Orders whatever the source leaves in `order`."""

    settled = False

    def prepare(self, cohort, needs):
        pass

    def settle(self, cohort):
        self.settled = True

    def run(self, cohort, trials):
        replays = []
        for trial in trials:
            names = {"order": 1.0, "cohort": cohort, "settled": self.settled}
            exec(trial.source, names)
            orders = np.full((len(trial.rows), trial.window.periods), float(names["order"]))
            replays.append(names.get("replay") or Replay(orders, {}))
        return replays
