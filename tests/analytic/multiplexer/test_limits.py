"""What each method refuses, and why."""

import math
import subprocess
import sys

import pytest
from voice_lines import data, line, solved, values, voice

from busyhour.analytic.multiplexer.dispersion import dispersion_curves
from busyhour.model.arrivals import IPP, Renewal
from busyhour.model.distributions import Exponential
from busyhour.model.errors import InputError


class NoThirdMoment(Exponential):
    def moment(self, order):
        return math.inf if order >= 3 else super().moment(order)


class NoVariance(Exponential):
    def moment(self, order):
        return math.inf if order >= 2 else super().moment(order)


heavy_tails = pytest.mark.parametrize("heavy", [NoThirdMoment, NoVariance])


@heavy_tails
@pytest.mark.parametrize("method", ["two_scale", "heffes_lucantoni"])
def test_a_heavy_tailed_silence_is_refused(heavy, method):
    with pytest.raises(InputError, match=r"third moment of `streams\.voice\.silence`, which is infinite"):
        solved(line(voice(80, silence=heavy(mean=650))), method)


@heavy_tails
def test_a_heavy_tailed_interarrival_time_has_no_fit(heavy):
    with pytest.raises(InputError, match=r"`streams\.data\.arrivals`, which is infinite"):
        solved(line(voice(80), data(arrivals=Renewal(interarrival=heavy(mean=2)))), "heffes_lucantoni")


@heavy_tails
@pytest.mark.parametrize("name", ["voice", "data"])
def test_two_scale_refuses_heavy_tailed_packets(heavy, name):
    streams = [s.replace(packet_bytes=heavy(mean=50)) if s.name == name else s for s in (voice(80), data())]
    with pytest.raises(InputError, match=rf"`streams\.{name}\.packet_bytes`, which is infinite"):
        solved(line(*streams), "two_scale")


@pytest.mark.parametrize(
    ("heavy", "infinite"), [(NoThirdMoment, {"wait_std"}), (NoVariance, {"wait_std", "mean_wait"})]
)
@pytest.mark.parametrize("method", ["heffes_lucantoni", "poisson", "embedded_chain"])
def test_a_surrogate_queue_gives_no_value_that_heavy_tailed_packets_make_infinite(heavy, infinite, method):
    bursts = IPP(rate=2, mean_on=10, mean_off=30)
    found = values(line(data(arrivals=bursts, packet_bytes=heavy(mean=50))), method)
    assert found["mean_busy"] == pytest.approx(0.5 * 50 / 192)
    assert {"wait_std", "mean_wait"} - found.keys() == infinite
    assert all(map(math.isfinite, found.values()))


@heavy_tails
def test_poisson_reads_only_the_mean_of_a_silence(heavy):
    assert values(line(voice(80, silence=heavy(mean=650))), "poisson") == values(line(voice(80)), "poisson")


@heavy_tails
def test_dispersion_curves_need_the_moments_of_times_but_not_of_sizes(heavy):
    assert dispersion_curves(line(voice(80, silence=heavy(mean=650))), [100]) == {}
    assert dispersion_curves(line(data(arrivals=Renewal(interarrival=heavy(mean=2)))), [100]) == {}
    curves = dispersion_curves(line(voice(80, packet_bytes=heavy(mean=64))), [100])
    assert curves["sources"] == pytest.approx(dispersion_curves(line(voice(80)), [100])["sources"])


@pytest.mark.parametrize(
    ("multiplexer", "method", "reason"),
    [
        (line(voice(80), data(arrivals=Renewal(interarrival=Exponential(mean=9)))), "two_scale", '"renewal"'),
        (line(*(voice(20, name=name) for name in "abcd"), waiting_places=9), "two_scale", "256 states"),
        (line(voice(80)), "embedded_chain", "data streams only"),
        (line(voice(80), overload=[{"above": 5, "voice_bytes": 48}]), "embedded_chain", "`overload`"),
    ],
)
def test_a_method_names_what_it_does_not_read(multiplexer, method, reason):
    with pytest.raises(InputError, match=reason):
        solved(multiplexer, method)


@pytest.mark.slow
def test_the_table_of_methods_imports_neither_scipy_nor_numba():
    code = "import sys, busyhour.analytic.multiplexer.methods; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"scipy", "numba"} & set(modules.split())
