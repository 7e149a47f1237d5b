"""What one cohort certifies seeds another's search, and is no free evidence there."""

import json
from contextlib import nullcontext
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

import invevolve
from invevolve import jobs
from invevolve.deployment.library import Library, certified_entry
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.epoch.tickets import among
from invevolve.errors import InputError
from invevolve.gate.certifier import LocalCertifier
from invevolve.options import BacktestOptions, EvolveOptions, SearchOptions
from invevolve.replay.tuning import Proposal
from invevolve.search.library import MOST_SEEDS, seeds_from
from invevolve.search.proposals import Proposals
from tests.cohorts import COSTS, cohort_of, frame_of
from tests.llm.searches import ROTA


def rota(skus, days=260, seed=0):
    means = np.where(np.arange(days) % 10 < 5, 40, 8)
    return cohort_of(np.random.default_rng(seed).poisson(means, (skus, days)))


class Model:
    def propose(self, request):
        return Proposals((Proposal(ROTA, "model"),))


class Listening(LocalCertifier):
    def certify(self, evidence):
        self.entries = {entry.id: entry for entry in evidence.entries}
        return super().certify(evidence)


def evolve(cohort, out, library, seams=None, rounds=0):
    options = EvolveOptions(rounds=rounds, library=library, **COSTS)
    return jobs.evolve(frame_of(cohort), options, out, lambda _: nullcontext(seams or Seams()))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A library with the one policy that a model wrote for a first cohort."""
    root = tmp_path_factory.mktemp("shops")
    summary, _ = evolve(rota(skus=8), root / "first", root / "library", Seams(Model()), 1)
    assert summary["library"] == [str(path) for path in (root / "library").iterdir()] != []
    return root / "library"


@pytest.fixture
def entry(folder):
    return Library.open(folder).entries[0]


def test_an_entry_holds_code_and_provenance_and_nothing_of_the_sales(folder):
    stored = json.loads(next(folder.iterdir()).read_text())
    assert stored.pop("source") == ROTA and stored.pop("cohort").startswith("first-")
    assert 0 < stored.pop("saving") < 1 and 1 <= stored.pop("finalists") <= 6
    assert stored == {
        **{"format": 1, "proposer": "model", "period": "day"},
        **{"first_day": "2024-01-01", "search_end": "2024-05-23", "last_day": "2024-09-16"},
    }


def test_a_second_cohort_certifies_it_with_no_search_but_against_a_higher_bar(entry):
    certifier = Listening()
    given = rota(skus=8, seed=1), SearchOptions(rounds=0), Seams(certifier=certifier)
    result = run_epoch(*given, library=[replace(entry, finalists=3)]).result
    deployed, winner = result.skus[0].deployed, result.certificates[0].policy_id
    assert (deployed.source, deployed.proposer) == (ROTA, "library")
    assert result.has_generated_code and certified_entry(result, "second") is None
    assert certifier.entries[winner].chosen_among == 3 * among(1)


def test_a_policy_written_on_days_that_are_held_out_here_stays_out(entry):
    result = run_epoch(
        rota(skus=8, days=140), SearchOptions(rounds=0), Seams(), library=[entry]
    ).result
    assert all(c.proposal.proposer == "baseline" for c in result.search.candidates)
    assert any("held out here: 1" in warning for warning in result.warnings)


def test_an_entry_from_other_days_needs_no_higher_bar(entry):
    after = entry.last_day + timedelta(1)
    for held_out in ((after, date.max), (date.min, entry.first_day)):
        seeds = seeds_from([replace(entry, finalists=3)], "day", held_out)
        assert len(seeds.proposals) == 1 == seeds.chosen_among and not seeds.warnings


def test_what_a_model_writes_after_seeing_a_seed_shares_its_bar(entry):
    seeds = seeds_from([replace(entry, finalists=3)], "day", (entry.search_end, date.max))
    bars = [seeds.rivals_of(Proposal("", name), round=5) for name in ("agent", "builtin")]
    assert bars == [3, 1]


def test_a_large_or_damaged_library_gives_a_few_valid_seeds(entry, tmp_path):
    many = [
        replace(entry, source=ROTA.replace("5.0", f"{n}.5"), last_day=date(2024, 10, n))
        for n in range(1, 20)
    ]
    Library.open(tmp_path).add(many)
    (tmp_path / "cut.json").write_text('{"format": 1, "sou')
    (tmp_path / "newer.json").write_text('{"format": 2}')
    library = Library.open(tmp_path)
    assert len(library.entries) == 19 and len(library.warnings) == 2
    entries = [*library.entries, replace(entry, source="import os")]
    seeds = seeds_from(entries, "day", (date.max, date.max))
    assert [seed.source for seed in seeds.proposals] == [e.source for e in many[::-1][:MOST_SEEDS]]
    assert seeds.warnings == ("Library policies left out as not valid: 1",)


def test_a_cohort_is_not_seeded_with_its_own_entry(folder):
    _, found = evolve(rota(skus=8), folder.parent / "first", folder)
    assert {c.proposal.proposer for c in found.results["default"].search.candidates} == {"baseline"}


def test_a_backtest_takes_no_entry_that_knew_its_days(folder):
    cohort = rota(skus=2, seed=1)
    options = BacktestOptions(rounds=0, library=folder, start=cohort.history.date_of(255), **COSTS)
    summary, _ = jobs.backtest(frame_of(cohort), options, None, lambda _: nullcontext(Seams()))
    assert "Library entries left out as found on the backtest's days: 1" in summary["warnings"]


def test_a_librarys_code_does_not_run_outside_the_sandbox(folder):
    with pytest.raises(InputError, match="must run in the sandbox"):
        invevolve.evolve(frame_of(rota(skus=2)), library=folder, **COSTS)
