"""The soak's second cohort, which does one wrong or greedy thing after another."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from secrets import token_hex

import httpx

from invevolve.errors import InputError
from invevolve_services.client import Client, Credentials, ServiceError
from tests.services import samples

NAME, ROGUE_TOKEN = "rogue", "rogue-token-0123456789"


class Rogue:
    """Whatever befalls its own calls is ignored. Only a wrong answer to one fails the soak."""

    def __init__(self, run):
        self._run, self._stopped, self._pool = run, threading.Event(), ThreadPoolExecutor(1)
        self._client = Client(run.target, Credentials(token=ROGUE_TOKEN), patience=5)
        self._sales = samples.sales(0, 100)
        self._stock = samples.stock(self._sales)

    def __enter__(self):
        self._work = self._pool.submit(self._misbehave)

    def __exit__(self, *_):
        self._stopped.set()
        self._work.result()

    def _misbehave(self):
        acts = self.long_name, self.hung_up_upload, self.late_approval, self.flood, self.deletion
        for act in itertools.cycle(acts):
            if self._stopped.wait(0.5):
                return
            with self._run.alone, suppress(InputError, ServiceError, TimeoutError):
                self._run.counts[f"rogue: {act.__name__.replace('_', ' ')}"] += 1
                act()

    def long_name(self):
        skus = (token_hex(1600), *self._sales.skus[1:])
        self._client.submit(NAME, replace(self._sales, skus=skus), **samples.QUICK)
        raise AssertionError("a name of 3,200 letters was taken")

    def hung_up_upload(self):
        consoles = (line.get("console") for line in reversed(self._run.schedulers[0].log()))
        url = f"{next(filter(None, consoles))}api/v1/cohorts/{NAME}/sales"
        table = {"sales": b"date,sku,demand\n" + b"2017-01-01,A,1\n" * 2_000_000}
        with suppress(httpx.TransportError):
            httpx.post(
                url, files=table, headers={"Authorization": f"Bearer {ROGUE_TOKEN}"}, timeout=0.3
            )

    def late_approval(self):
        client = self._client
        queued = client.submit(
            NAME, self._sales, **samples.QUICK, mode="approval", every=0, drift=0
        )
        client.wait(NAME, queued.epoch_id, 60)
        client.submit(NAME, samples.sales(100, 130), start_epoch=False)
        client.operate(NAME, "approve")
        assert not client.results(NAME).results

    def flood(self):
        with ThreadPoolExecutor(60) as pool:
            for _ in range(120):
                pool.submit(self._client.orders, NAME, self._stock)

    def deletion(self):
        with ThreadPoolExecutor(4) as pool:
            for _ in range(20):
                pool.submit(self._client.orders, NAME, self._stock)
            self._client.operate(NAME, "archive")
            self._client.delete(NAME)
        left = f"SELECT count(*) FROM orders WHERE cohort = '{NAME}'"
        assert not self._run.database.query(lambda c: c.exec_driver_sql(left).scalar())
