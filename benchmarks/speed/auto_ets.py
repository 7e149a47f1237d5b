"""Runs in the peers' environment: prints the seconds that AutoETS takes on a saved table."""

import sys
import time

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS


def main(path: str, horizon: int) -> None:
    demand = np.load(path)
    skus, days = np.indices(demand.shape)
    table = pd.DataFrame({"unique_id": skus.ravel(), "ds": days.ravel(), "y": demand.ravel()})
    models = [AutoETS(season_length=7)]
    StatsForecast(models, freq=1).forecast(horizon, table[table.unique_id == 0])  # to warm up
    began = time.perf_counter()
    StatsForecast(models, freq=1, n_jobs=-1).forecast(horizon, table)
    print(time.perf_counter() - began)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
