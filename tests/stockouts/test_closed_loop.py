from benchmarks.stockouts import EPOCHS, operate, true_demand

EVERY = 14


def test_twelve_epochs_spiral_down_on_sales_and_hold_on_reconstructed_demand():
    truth = true_demand(skus=30, days=35 + EPOCHS * EVERY, excess=0.3, seed=5)
    raw, mended = (operate(truth, EVERY, sees, rounds=2) for sees in ("sales", "reconstructed"))
    start = raw.fill_rate[:2].mean()
    assert raw.fill_rate[-4:].mean() < start - 0.05
    assert mended.fill_rate[-4:].mean() > start - 0.03
    # An upward spiral would show here, as the cost of surplus stock.
    assert mended.cost[2:].mean() < raw.cost[2:].mean()
