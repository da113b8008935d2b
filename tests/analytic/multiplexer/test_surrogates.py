import math
import tomllib

import pytest
from voice_lines import data, line, solved, values, voice

from busyhour.analytic.multiplexer.surrogates import fitted_surrogate
from busyhour.analytic.solving import best_method
from busyhour.model.arrivals import IPP, MMPP, Renewal
from busyhour.model.distributions import Deterministic, Exponential
from busyhour.model.errors import InputError

BURSTS = IPP(rate=2, mean_on=100, mean_off=300)
DROPPING = [{"above": 5, "voice_bytes": 48}]


@pytest.mark.parametrize(
    ("multiplexer", "name", "exact"),
    [
        (line(voice(80), data()), "two_scale", False),
        (line(voice(80), waiting_places=20), "two_scale", False),
        (line(voice(80), overload=DROPPING), "two_scale", False),
        (line(voice(80), data(arrivals=BURSTS)), "two_scale", False),
        (line(data(arrivals=BURSTS), data(name="more")), "heffes_lucantoni", True),
        (
            line(data(arrivals=BURSTS), data(name="more", packet_bytes=Exponential(mean=9))),
            "heffes_lucantoni",
            False,
        ),
        (line(data(), data(name="more", packet_bytes=Deterministic(mean=9))), "poisson", True),
        (line(voice(1), line_kbps=20), "poisson", False),
        (
            line(voice(80), data(arrivals=Renewal(interarrival=Deterministic(mean=9)))),
            "heffes_lucantoni",
            False,
        ),
        (line(data(arrivals=Renewal(interarrival=Deterministic(mean=1)))), "poisson", False),
    ],
)
def test_every_multiplexer_has_a_method(multiplexer, name, exact):
    method = best_method(multiplexer)
    assert (method.name, method.is_exact(multiplexer)) == (name, exact)
    assert solved(multiplexer, name).values


def test_one_source_has_no_fit():
    with pytest.raises(InputError, match=r"heffes_lucantoni has no fit, as .* negative rate"):
        solved(line(voice(1)), "heffes_lucantoni")


def test_poisson_is_pollaczek_khinchine_with_the_mixed_service():
    multiplexer = line(voice(80), data())
    second = voice(80).mean_rate / 9 + (2 * 50**2 - 50) / 192**2
    found = values(multiplexer, "poisson")
    for row in ("mean_wait", "mean_wait voice", "mean_wait data"):
        assert found[row] == pytest.approx(second / (2 * (1 - multiplexer.saturated_load())))


def test_the_note_can_be_pasted_into_a_queue():
    solution = solved(line(voice(120)), "heffes_lucantoni")
    pasted = tomllib.loads(solution.notes[-1].partition("taken as ")[2].removesuffix("."))["arrivals"]
    assert pasted["rates"] == pytest.approx(solution.details["arrivals"]["rates"], rel=5e-6)  # six digits
    assert MMPP(**solution.details["arrivals"]).mean_rate == pytest.approx(voice(120).mean_rate)
    assert MMPP(**pasted).mean_rate == pytest.approx(voice(120).mean_rate, rel=1e-5)


def test_voice_waits_longer_than_poisson_data_and_groups_share_a_row():
    found = values(line(voice(50), voice(30, name="more"), data()), "heffes_lucantoni")
    whole = values(line(voice(80), data()), "heffes_lucantoni")
    assert found["mean_wait voice"] == found["mean_wait more"] == pytest.approx(whole["mean_wait voice"])
    assert found["mean_wait voice"] > found["mean_wait"] > found["mean_wait data"]


@pytest.mark.parametrize("places", [math.inf, 10])
def test_the_bytes_sent_account_for_the_lines_busy_time(places):
    multiplexer = line(voice(150), data(0.1), overload=DROPPING, waiting_places=places)
    found = values(multiplexer, "heffes_lucantoni")
    offered = voice(150).mean_rate * found["mean_voice_bytes"] + 0.1 * 50
    assert 48 < found["mean_voice_bytes"] < 64
    assert found["mean_busy"] == pytest.approx(offered / 192 * (1 - found.get("call_congestion", 0)))


@pytest.mark.parametrize("method", ["heffes_lucantoni", "poisson", "two_scale"])
def test_claims_get_their_rows(method):
    claims = [
        {"metric": "wait_tail", "stream": "more", "at": 3, "value": 0.1},
        {"metric": "occupancy", "at": 4, "value": 0.1},
    ]
    multiplexer = line(voice(60), voice(50, name="more"), claims=claims)
    assert list(solved(multiplexer, method).values) == multiplexer.keys_wanted()
    assert not fitted_surrogate(multiplexer).queue.claims
