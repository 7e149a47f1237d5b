"""A shop with lost sales, whose table has only what it sold."""

import numpy as np
import pandas as pd

START, STOP = 84, 96
OPTIONS = {"lead_time": 2, "holding_cost": 1, "lost_sale_cost": 2, "rounds": 1, "gate": "none"}
SKUS = [f"s{number:02d}" for number in range(24)]
_DATES = pd.date_range("2024-01-01", periods=STOP + 3)


class Shop:
    def __init__(self):
        random = np.random.default_rng(0)
        rates = random.uniform(4, 20, (len(SKUS), 1))
        self.sold = random.negative_binomial(4, 4 / (4 + rates), (len(SKUS), STOP))
        self._arriving, self._on_hand = np.zeros((2, len(SKUS), STOP + 3), int)
        self._on_hand[:, START] = self._arriving[:, START + 1] = rates[:, 0]

    def play(self, order):
        """`order` gives a day's list as a table, or None on a day without one."""
        for day in range(START, STOP):
            if (found := order(day)) is not None:
                self._arriving[:, day + 2] = found.set_index("sku").order[SKUS]
            self.sold[:, day] = np.minimum(self.sold[:, day], self._on_hand[:, day])
            left = self._on_hand[:, day] - self.sold[:, day]
            self._on_hand[:, day + 1] = left + self._arriving[:, day + 1]
        return self

    def date(self, day):
        return _DATES[day].date()

    def sales(self, stop):
        index = pd.MultiIndex.from_product([SKUS, _DATES[:stop]], names=["sku", "date"])
        return pd.DataFrame({"demand": self.sold[:, :stop].ravel()}, index).reset_index()

    def stock(self, day):
        on_hand, arriving = self._on_hand[:, day], self._arriving[:, day + 1]
        return pd.DataFrame({"sku": SKUS, "on_hand": on_hand, "arrives_in_1": arriving})

    def stock_outs(self):
        rows, days = np.nonzero(self.sold[:, START:] == self._on_hand[:, START:STOP])
        return {(SKUS[row], _DATES[START + day]) for row, day in zip(rows, days, strict=True)}
