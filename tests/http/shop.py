"""A real `invevolve serve` with the console on, and the tables of a small shop."""

import httpx

from tests.cohorts import COSTS, frame_of, promoted
from tests.services.fleet import Process, eventually

MARKUP = "<img src=x onerror=document.title='owned'>"
# A slash and a percent sign would break a path, and the equals sign would run in a spreadsheet.
ODD_SKU = f"={MARKUP}/50%"
SETTINGS = {**COSTS, "known_ahead": "promo", "rounds": 2}
TOKENS = {role: f"{role}-token-0123456789" for role in ("administer", "feed", "view", "dairy")}


def sales(start=0, stop=160, skus=5):
    """As CSV, with the plan for two weeks more."""
    cohort = promoted(skus, days=200)
    rows = frame_of(cohort).replace({"sku": {cohort.skus[0]: ODD_SKU}})
    day = (rows["date"] - rows["date"].min()).dt.days
    rows = rows.assign(demand=rows["demand"].where(day < stop), unit_cost=2.5)
    return rows[(start <= day) & (day < stop + 14)].to_csv(index=False).encode()


def stock(skus=5):
    names = [ODD_SKU, *(f"sku{row:05d}" for row in range(1, skus))]
    return "sku,on_hand\n" + "".join(f"{sku},{row}\n" for row, sku in enumerate(names))


class Shop:
    def __init__(self, folder, **environment):
        scopes = {role: f"roles={role} cohorts=*" for role in TOKENS}
        scopes["dairy"] = "roles=administer cohorts=dairy"
        lines = "\n".join(f"{name} {TOKENS[name]} {scope}" for name, scope in scopes.items())
        arguments = ["--data-dir", folder, "--http-port", 0]
        self.process = Process(folder, arguments, {"INVEVOLVE_SCOPED_TOKEN": lines, **environment})

    def __enter__(self):
        log = self.process.ready().log()
        self.url = next(line["console"] for line in log if line["message"] == "listening")
        self.api = self.client("administer")
        return self

    def __exit__(self, *_):
        self.process.kill()

    def client(self, holder=None):
        headers = {"Authorization": f"Bearer {TOKENS[holder]}"} if holder else {}
        return httpx.Client(base_url=f"{self.url}api/v1", headers=headers, timeout=300)

    def submit(self, cohort, table, **fields):
        files = {"sales": ("sales.csv", table)}
        return self.api.post(f"/cohorts/{cohort}/sales", files=files, data=fields)

    def evolve(self, cohort, **settings):
        """The first epoch of a new cohort, once it has ended."""
        answer = self.submit(cohort, sales(), **SETTINGS | settings, start_epoch=True)
        assert answer.is_success, answer.text

        def ended():
            epoch = self.api.get(f"/cohorts/{cohort}").json()["epochs"][-1]
            return epoch if epoch["state"] in ("succeeded", "failed") else None

        epoch = eventually(ended, "the epoch")
        assert epoch["state"] == "succeeded", epoch["error"]
        return epoch
