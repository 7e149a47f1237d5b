"""A cohort draws on the certified policies of those that its administrator can reach."""

from datetime import date
from types import SimpleNamespace

import pytest

from invevolve.epoch.settings import Seams
from invevolve.search.library import LibraryEntry
from invevolve_services.errors import AccessError
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import job
from invevolve_services.store import epochs, library
from invevolve_services.v1 import scheduler_pb2 as pb
from tests.llm.searches import POLICY
from tests.services import samples
from tests.services.desk import decided

DAYS = date(2000, 1, 1), date(2000, 6, 1), date(2000, 12, 31)


def evolve(desk, cohort, **settings):
    """One epoch, as the scheduler's child process runs it."""
    options = {**samples.QUICK, **settings}
    epoch_id = desk.client.submit(cohort, samples.sales(0, 200), **options).epoch_id
    desk.database.change(epochs.claim, epoch_id, 0, "test", "workflow")
    job._Job.evolve(SimpleNamespace(_database=desk.database, _seams=Seams()), epoch_id, 0)
    desk.database.change(epochs.succeed, epoch_id, 0)


def test_a_search_is_seeded_from_the_cohorts_in_its_library_and_no_others(lite, monkeypatch):
    seeded = []

    def run_epoch(cohort, settings, *_, library, **__):
        seeded.append(sorted(entry.cohort for entry in library))
        return SimpleNamespace(result=decided())

    def certified(result, cohort):
        return LibraryEntry(POLICY, "model", cohort, "day", *DAYS, finalists=2, saving=0.1)

    monkeypatch.setattr(job, "run_epoch", run_epoch)
    monkeypatch.setattr(job, "certified_entry", certified)
    for name in ("shops.north", "Shops.rival", "depots.north"):
        evolve(lite, name)
    evolve(lite, "shops.south", library="shops.*")
    evolve(lite, "shops.east", library="depots.north")
    assert seeded == [[], [], [], ["shops.north"], ["depots.north"]]

    lite.client.operate("shops.north", "archive")
    lite.client.delete("shops.north")
    left = lite.database.query(library.entries, "shops.*", "shops.south")
    assert [entry.cohort for entry in left] == ["shops.east"]


def test_a_token_cannot_name_a_library_beyond_its_own_cohorts(lite):
    lite.client.submit("shops.south", samples.sales(0, 200), start_epoch=False, **samples.QUICK)
    caller = Caller("south", ("administer",), ("shops.*",))

    def name(scope):
        submission = pb.Submission(cohort="shops.south", settings={"library": scope})
        return lite.scheduler.call("Submit", submission, caller)

    name("shops.*")
    for wider in ("*", "shops*", "depots.north"):
        with pytest.raises(AccessError, match="outside this token's cohorts"):
            name(wider)
    assert lite.client.status("shops.south").settings.library == "shops.*"
