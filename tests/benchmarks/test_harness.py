"""The benchmarks' own scoring and bookkeeping."""

import shutil

import control
import numpy as np
import pytest

import raftoolbox as raf
from benchmarks import __main__ as command
from benchmarks import accuracy, cache, families, peers, report, speed
from tests.plants import impulse_error, random_model, record, respond


@pytest.mark.parametrize("name", [*families.FAMILIES, *families.HARDER])
def test_each_record_comes_from_its_stated_response(name):
    data, h = (families.FAMILIES | families.HARDER)[name](np.random.default_rng(0))
    channel = h.reshape(len(h), data.y.shape[1], -1)[:, 0]
    clean = sum(np.convolve(u, g)[: len(u)] for u, g in zip(data.u.T, channel.T, strict=True))
    assert np.polyfit(clean, data.y[:, 0], 1)[0] == pytest.approx(1, abs=0.25)
    assert not h[0].any()


def test_order_dead_time_and_score_of_a_known_plant():
    plant = random_model(np.random.default_rng(0), strictly_proper=True)
    h = np.append(np.zeros(7), plant.impulse(1000))
    assert (families.dead_time(h), families.true_order(h)) == (7, 5)
    assert accuracy.system_fit(plant.to_ss(), h, 7) == pytest.approx(100)
    assert accuracy.system_fit(control.ss(99, 1, 1, 0, 1), h) == accuracy.system_fit(None, h) == 0


def test_the_held_out_score_follows_the_stated_rule():
    rng = np.random.default_rng(1)
    plant = random_model(rng, 2, 1)
    data, system = record(plant, rng, n=300, noise=0.3)[100:], 0.9 * plant.to_ss()
    free = [respond(system, 0 * data.u, x0) for x0 in np.eye(system.nstates)]
    columns = np.dstack([*free, *(np.tile(level, (200, 1)) for level in np.eye(2))])
    error = data.y - respond(system, data.u)
    start = np.linalg.lstsq(columns[:100].reshape(200, -1), error[:100].ravel())[0]
    fits = 1 - np.sqrt(np.mean((error - columns @ start)[100:] ** 2, axis=0)) / data.y[100:].std(0)
    assert peers.held_out_fit(system, data, 0.5) == pytest.approx(100 * fits.mean())


@pytest.mark.parametrize("name", [*peers.OCTAVE_CALLS, "SIPPY N4SID"])
def test_each_outside_peer_recovers_an_easy_plant(name):
    if name not in peers.OCTAVE_CALLS:
        pytest.importorskip("sippy_unipi")
    elif not shutil.which("octave"):
        pytest.skip("Octave is not installed")
    rng = np.random.default_rng(2)
    plant = random_model(rng, 1, 2, pairs=1, strictly_proper=True)
    [models] = peers.validated(name, [record(plant, rng, noise=1e-3)], at_rest=True)
    assert impulse_error(peers.first_stable(models), plant) < 0.01


def test_the_timed_solvers_state_the_same_problem():
    problem = speed.Lasso.drawn(100, 20, 0)
    ours = problem.ours()
    assert ours.any()
    assert problem.objective(ours) == pytest.approx(problem.objective(problem.cvxpy()), rel=1e-6)


def test_the_cache_computes_only_what_is_new(tmp_path):
    records, asked = [raf.TimeData([k, 1.0], [0, 1.0]) for k in range(3)], []

    def compute(indices):
        asked.append(indices)
        return [10.0 * len(asked)] * len(indices)

    assert cache.scores("a", records[:2], compute, True, tmp_path) == [10, 10]
    assert cache.scores("a", records, compute, True, tmp_path) == [10, 10, 20]
    assert cache.scores("a", records, compute, False, tmp_path) == [30, 30, 30]
    assert asked == [[0, 1], [2], [0, 1, 2]]


def test_every_part_has_its_place_in_the_page(tmp_path):
    page = shutil.copyfile(report.PAGE, tmp_path / "page.md")
    for text in ("stale", "fresh"):
        for name in command.PARTS:
            report.publish(name, f"@{text}", page)
    assert page.read_text().count("@fresh") == len(command.PARTS)
    assert "@stale" not in page.read_text()
    assert command.parse(["speed"]).write and not command.parse(["speed", "--quick"]).write
