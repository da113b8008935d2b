import math

import mpmath
import numpy as np
import pytest
from voice_lines import data, line, voice

from busyhour.analytic.multiplexer.decomposition.ballot import BallotQueue, ballot_lattice
from busyhour.analytic.multiplexer.decomposition.fluid import backlog_after_jump, fluid_backlog
from busyhour.analytic.multiplexer.decomposition.periodic import periodic_tail, periodic_tails
from busyhour.analytic.multiplexer.on_off import on_off_model
from busyhour.model.distributions import Deterministic, Exponential


def tail_of(backlog, level):
    return backlog.weights.sum(axis=0) @ np.exp(-backlog.decays * level)


def test_the_fluid_agrees_with_fifty_digits_within_its_estimate():
    chain = on_off_model(line(voice(14))).chain()
    drifts = chain.counts - 9.5
    backlog, rising = fluid_backlog(chain, drifts), np.flatnonzero(drifts > 0).tolist()
    with mpmath.workdps(50):
        generator = mpmath.matrix(np.diag(chain.ups, 1) + np.diag(chain.downs, -1))
        generator -= mpmath.diag(generator * mpmath.ones(len(drifts), 1))
        rates, vectors = mpmath.eig(mpmath.diag([1 / mpmath.mpf(d) for d in drifts]) * generator.T)
        modes = sorted(range(len(drifts)), key=lambda j: rates[j].real)[: len(rising)]
        boundary = mpmath.matrix([[vectors[k, j] for j in modes] for k in rising])
        amounts = mpmath.lu_solve(boundary, chain.pi[rising].tolist())
        for level in (0, 100, 5000):
            terms = (
                a * sum(vectors[:, j]) * mpmath.exp(rates[j] * level)
                for a, j in zip(amounts, modes, strict=True)
            )
            error = abs(tail_of(backlog, level) - float(sum(terms).real))
            assert error <= backlog.rounding * math.exp(-backlog.decays[0] * level)


@pytest.mark.parametrize(("sources", "capacity"), [(120, 48), (1000, 380), (1000, 351.4)])
def test_the_slowest_mode_is_that_of_anick_mitra_and_sondhi(sources, capacity):
    chain = on_off_model(line(voice(sources), line_kbps=1e5)).chain()
    load = voice(1).activity * sources / capacity
    decay = (1 / 352 + 1 / 650) * (1 - load) / (1 - capacity / sources)
    assert fluid_backlog(chain, chain.counts - capacity).decays[0] == pytest.approx(decay, rel=1e-7)


def test_jumps_alone_give_the_time_in_an_mm1_queue():
    chain = on_off_model(line(voice(10))).chain()
    backlog = backlog_after_jump(chain, np.full(len(chain.counts), 0.6 - 1), variance=2 * 0.6 * 3, jump=3)
    assert [tail_of(backlog, x) for x in (0, 20)] == pytest.approx([1, math.exp(-0.4 * 20 / 3)])


def test_the_periodic_queue_has_its_known_mean():
    streams, period, levels = 9, 12.5, np.linspace(0, 9, 9001)
    mean = sum(math.perm(streams, k) / period**k for k in range(1, streams + 1)) / 2
    assert np.trapezoid(periodic_tail(streams, period, levels), levels) == pytest.approx(mean, rel=1e-6)


def test_many_streams_are_interpolated_accurately():
    counts = np.arange(250, 401)
    levels, tails = periodic_tails(counts, 400.0, 2)
    for row in (7, 93, 148):
        assert tails[row] == pytest.approx(periodic_tail(counts[row], 400.0, levels), rel=1e-6, abs=1e-25)


@pytest.mark.parametrize("kbps", [384, 401])
def test_the_ballot_queue_without_data_is_the_periodic_queue(kbps):
    model = on_off_model(line(voice(20), line_kbps=kbps))
    service_time, counts = model.service.moment(1), np.array([5, 13])
    queue = BallotQueue(model, counts, service_time / 4, 14 * service_time)
    tails = [periodic_tail(count, model.capacity, queue.levels / service_time) for count in counts]
    assert queue.tails(np.array([0.3, 0.7])) == pytest.approx(0.3 * tails[0] + 0.7 * tails[1], abs=1e-6)


def test_a_long_interval_without_voice_is_an_mm1_queue():
    model = on_off_model(line(voice(1, packet_interval=40), data(0.9, packet_bytes=Exponential(mean=64))))
    queue = BallotQueue(model, np.array([0]), *ballot_lattice(model, 1))
    near = queue.levels < 4
    expected = 0.3 * np.exp(-2.1 * queue.levels[near])
    assert queue.tails(np.ones(1))[near] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("size", [64, 160, 1000])
def test_merged_groups_keep_the_mean_and_variance_of_their_load(size):
    model = on_off_model(line(voice(30), voice(2, name="more", packet_bytes=Deterministic(mean=size))))
    chain, groups = model.chain(), model.groups
    loads = chain.counts * model.peak
    mean = chain.pi @ loads
    assert mean == pytest.approx(sum(group.load for group in groups))
    assert chain.pi @ (loads - mean) ** 2 == pytest.approx(sum(group.load_variance for group in groups))
