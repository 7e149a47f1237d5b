"""Trains both competitors on each workspace's history, and writes their later orders.

python -m benchmarks.experiments.neural.train PROBLEM.npz ORDERS.npz SEED
"""

import sys
from collections.abc import Mapping

import numpy as np
import torch

from benchmarks.experiments.neural.a3c import A3cSettings, a3c_policy, train_a3c
from benchmarks.experiments.neural.e2e import E2eSettings, e2e_policy, train_e2e
from benchmarks.experiments.neural.shop import Shop


def orders_of(
    arrays: Mapping[str, np.ndarray], settings: A3cSettings | E2eSettings, seed: int
) -> np.ndarray:
    torch.manual_seed(seed)
    shop = Shop.from_arrays(arrays)
    history = shop.until(int(arrays["history_days"]))
    if isinstance(settings, A3cSettings):
        act = a3c_policy(train_a3c(history, settings), shop)
    else:
        act = e2e_policy(train_e2e(history, settings), shop)
    return shop.run(act, int(arrays["start"]), torch.tensor(arrays["opening"])).numpy()


def main(problem: str, answer: str, seed: str) -> None:
    torch.set_num_threads(1)
    arrays = dict(np.load(problem))
    a3c, e2e = (orders_of(arrays, each, int(seed)) for each in (A3cSettings(), E2eSettings()))
    np.savez(answer, A3C=a3c, E2E=e2e)


if __name__ == "__main__":
    main(*sys.argv[1:])
