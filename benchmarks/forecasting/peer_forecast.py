"""The peer's forecasts, by mlforecast and LightGBM. It runs in an environment of its own.

python peer_forecast.py TABLE.parquet OUT.npy FIRST EVERY HORIZON SEASON
"""

import sys

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import ExponentiallyWeightedMean, RollingMean, SeasonalRollingMean


def main(table: str, out: str, first: int, every: int, horizon: int, season: int) -> None:
    """`table` has unique_id, ds (the period's number), y and the columns known ahead."""
    rows = pd.read_parquet(table)
    means = [ExponentiallyWeightedMean(alpha) for alpha in (0.3, 0.1, 0.03)]
    means += [RollingMean(size, min_samples=1) for size in (4, 28)]
    trees = LGBMRegressor(
        objective="tweedie",
        tweedie_variance_power=1.2,
        n_estimators=150,
        learning_rate=0.07,
        min_child_samples=100,
        n_jobs=1,
        random_state=0,
        verbose=-1,
    )
    model = MLForecast(
        {"trees": trees},
        freq=1,
        lags=sorted({1, 2, 3, season}),
        lag_transforms={1: means, season: [SeasonalRollingMean(season, 6, min_samples=1)]},
    )
    found = []
    for day in range(first, int(rows.ds[rows.y.notna()].max()) + 1):
        if (day - first) % every:
            model.update(rows[rows.ds == day - 1][["unique_id", "ds", "y"]])
        else:
            model.fit(rows[rows.ds < day], static_features=[], dropna=False)
        ahead = rows[(rows.ds >= day) & (rows.ds < day + horizon)].drop(columns="y")
        found.append(model.predict(horizon, X_df=ahead).trees.to_numpy().reshape(-1, horizon))
    np.save(out, np.stack(found, axis=1))


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(int, sys.argv[3:]))
