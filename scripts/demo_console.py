"""Run the services with a demo cohort until Ctrl-C, and print the console's address.

The cohort is given a short past: an epoch is approved, four more weeks of sales arrive with their
orders, and a second epoch awaits approval. Its stock is what those orders would have left.
"""

import argparse
import json
import signal
import subprocess
import sys
import time
from collections import defaultdict, deque
from pathlib import Path

import pandas as pd

from invevolve.tables import StockLine, read_sales
from invevolve.tables.formats.writing import write_table
from invevolve_services.client import Client

COHORT = "groceries"
LEAD_TIME, PLAN_DAYS, LATER_DAYS = 5, 14, 28
SETTINGS = {
    "lead_time": LEAD_TIME,
    "holding_cost": 1,
    "lost_sale_cost": 10,
    "known_ahead": ("is_in_mailer", "is_on_display"),
    "mode": "approval",
    "every": LATER_DAYS,
    "drift": 0,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales", type=Path, help="what `invevolve data complete-journey` wrote")
    parser.add_argument("--data-dir", type=Path, required=True)
    parser.add_argument("--http-port", default="8080")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    args.data_dir.mkdir(parents=True, exist_ok=True)
    log = args.data_dir / "serve.log"
    ports = ["--host", "127.0.0.1", "--port", "0", "--metrics-port", "0"]
    command = [sys.executable, "-m", "invevolve_cli", "serve", *ports]
    command += ["--data-dir", str(args.data_dir), "--http-port", args.http_port]
    with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as server:
        try:
            bound = wait_until_listening(server, log)
            print(f"The console is at {bound['console']}", flush=True)
            with Client(f"127.0.0.1:{bound['port']}") as client:
                if not any(cohort.name == COHORT for cohort in client.cohorts()):
                    play(client, pd.read_csv(args.sales, dtype={"sku": str}), args.data_dir)
            print(f"Ready. For a purchase list, drop {args.data_dir / 'stock.csv'}.", flush=True)
            server.wait()
        except KeyboardInterrupt:
            pass
        finally:
            server.terminate()


def wait_until_listening(server: subprocess.Popen, log: Path) -> dict:
    while server.poll() is None:
        for line in log.read_text().split("\n")[:-1]:
            if '"message": "listening"' in line:
                return json.loads(line)
        time.sleep(0.2)
    sys.exit(log.read_text())


def play(client: Client, rows: pd.DataFrame, folder: Path) -> None:
    day = (pd.to_datetime(rows["date"]) - pd.Timestamp(rows["date"].min())).dt.days
    # The last weeks of the year hold Christmas, which is no week to be shown around in.
    first = day.max() - 2 * LATER_DAYS - PLAN_DAYS

    def sales(start: int, stop: int):
        """With the plan for the days that follow."""
        known = rows.assign(demand=rows["demand"].where(day < stop))
        return read_sales(known[(start <= day) & (day < stop + PLAN_DAYS)])

    print("Running the first epoch...", flush=True)
    past = sales(0, first)
    epoch = client.wait(COHORT, client.submit(COHORT, past, **SETTINGS).epoch_id)
    client.operate(COHORT, "approve", epoch_id=epoch.id, reason="The demo's first deployment")
    print("Feeding four weeks of sales...", flush=True)
    usual = dict(zip(past.skus, past.demand[:, -28:].mean(axis=1).round().tolist(), strict=True))
    on_hand = defaultdict(float, {sku: 2 * units for sku, units in usual.items()})
    on_order = {sku: deque([units] * (LEAD_TIME - 1)) for sku, units in usual.items()}
    for today in range(first, first + LATER_DAYS):
        stock = {sku: StockLine(on_hand[sku], tuple(due)) for sku, due in on_order.items()}
        sold = rows[day == today].set_index("sku")["demand"]
        for order in client.orders(COHORT, stock).orders:
            on_order[order.sku].append(order.quantity)
            left = max(on_hand[order.sku] - sold.get(order.sku, 0), 0)
            on_hand[order.sku] = left + on_order[order.sku].popleft()
        response = client.submit(COHORT, sales(today, today + 1), start_epoch=False)
    lines = [(sku, on_hand[sku], *due) for sku, due in on_order.items()]
    columns = ["sku", "on_hand", *(f"arrives_in_{n}" for n in range(1, LEAD_TIME))]
    write_table(pd.DataFrame(lines, columns=columns), folder / "stock.csv")
    print("Running the second epoch...", flush=True)
    client.wait(COHORT, response.epoch_id)


if __name__ == "__main__":
    main()
