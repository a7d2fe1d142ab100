"""What every method owes, whichever paper it comes from."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.papers.records import simulated
from edge_agent.cli import main
from edge_agent.config.forecast import METHODS, STANDARD_LEVELS
from edge_agent.tools.compare.entrants import everyone
from simulators.plants.plant import Plant
from tests.forecast.methods import HORIZON_H, fed, feed, limit_at, noisy_line, quantiles, remaining

EVERY = {entrant.label: entrant.changes for entrant in everyone()}
LIVE = {label: choice for label, choice in EVERY.items() if not METHODS[choice["method"]].too_slow}
every_method = pytest.mark.parametrize("choice", EVERY.values(), ids=EVERY)
# These carry a trend on as it is. The default method allows for courses that the record does not show yet.
PUBLISHED = {label: choice for label, choice in EVERY.items() if choice["method"] != "adaptive"}
published_methods = pytest.mark.parametrize("choice", PUBLISHED.values(), ids=PUBLISHED)
live_methods = pytest.mark.parametrize("choice", LIVE.values(), ids=LIVE)

HOURS, WEAR = noisy_line(200, life_h=400)


def assert_sound(prediction):
    rul = prediction.life.summary(STANDARD_LEVELS, HORIZON_H)
    chances = prediction.life.cdf(np.array([0.0, 1.0, 1e2, 1e4, HORIZON_H]))
    assert np.all(np.diff([0, *rul.quantiles_h.values(), HORIZON_H]) >= 0)
    assert np.all(np.diff([0, *chances, 1]) >= -1e-6)
    assert 0 <= rul.mean_h <= HORIZON_H
    assert rul.probability_within_horizon == pytest.approx(chances[-1], abs=1e-6)
    assert np.isfinite([prediction.wear, prediction.wear_per_h]).all()


@every_method
def test_the_first_forecast_comes_by_the_24th_bin(choice):
    assert fed([], [], **choice).predict(0.0, limit_at(1.0)) is None
    assert fed(HOURS[:5], WEAR[:5], **choice).predict(5.0, limit_at(1.0)) is None
    assert_sound(fed(HOURS[:24], WEAR[:24], **choice).predict(24.0, limit_at(1.0)))


@every_method
def test_finds_a_noisy_line(choice):
    said = fed(HOURS, WEAR, **choice).predict(200.0, limit_at(1.0))
    assert said.trending
    assert said.wear == pytest.approx(0.5, abs=0.005)
    assert said.wear_per_h == pytest.approx(1 / 400, rel=0.1)
    assert quantiles(said)[1] == pytest.approx(200, rel=0.1)
    assert said.life.cdf(quantiles(said)) == pytest.approx(STANDARD_LEVELS, abs=0.005)


@published_methods
def test_finds_a_noiseless_line(choice):
    assert remaining(HOURS, HOURS / 400, **choice)[1] == pytest.approx(200, rel=0.02)


@every_method
def test_bins_may_be_uneven_and_start_late(choice):
    rng = np.random.default_rng(1)
    hours = np.cumsum(np.where(np.arange(200) % 70 == 69, 40, rng.uniform(0.5, 1.5, 200)))
    wear = rng.normal(hours / hours[-1] / 2, 0.005)
    assert remaining(80_000 + hours, wear, **choice)[1] == pytest.approx(hours[-1], rel=0.1)


@every_method
@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0.0), (1e5, -3e6)])
def test_the_unit_and_origin_of_wear_do_not_matter(choice, unit, origin):
    rescaled = remaining(HOURS, origin + unit * WEAR, origin + unit, new=origin, **choice)
    assert rescaled == pytest.approx(remaining(HOURS, WEAR, **choice), rel=0.01)


@published_methods
def test_longer_bins_give_a_life_as_much_longer(choice):
    assert remaining(24 * HOURS, WEAR, bin_h=24, **choice) / 24 == pytest.approx(
        remaining(HOURS, WEAR, **choice), rel=0.01
    )


@every_method
def test_life_counts_from_now_and_not_from_the_last_bin(choice):
    method = fed(HOURS, WEAR, **choice)
    at_bin, later = (quantiles(method.predict(now_h, limit_at(1.0)))[1] for now_h in (200.0, 205.0))
    assert at_bin - later == pytest.approx(5, abs=1.5)


@every_method
def test_an_uncertain_limit_widens_the_interval(choice):
    method = fed(HOURS, WEAR, **choice)
    sure, unsure = (np.ptp(quantiles(method.predict(200.0, limit_at(1.0, sd)))) for sd in (0.0, 0.1))
    alone = 2 * 1.645 * 0.1 * 400
    assert max(sure, 0.9 * alone) < unsure < sure + 1.1 * alone


@every_method
def test_a_forecast_is_repeatable_and_changes_nothing(choice):
    asked = fed(HOURS[:100], WEAR[:100], **choice)
    asked.predict(100.0, limit_at(1.0, 0.1))
    feed(asked, HOURS[100:], WEAR[100:])
    assert quantiles(asked.predict(200.0, limit_at(1.0))).tolist() == remaining(HOURS, WEAR, **choice).tolist()


@every_method
@pytest.mark.parametrize("wear", [0 * WEAR, 0 * WEAR + 0.3, -WEAR], ids=["zero", "constant", "healing"])
def test_wear_that_does_not_rise_has_no_trend_and_no_end(choice, wear):
    said = fed(HOURS, wear, **choice).predict(200.0, limit_at(1.0))
    assert_sound(said)
    assert not said.trending
    assert quantiles(said)[1] >= (HORIZON_H if choice in PUBLISHED.values() else 5 * 200)


@every_method
def test_noise_is_no_trend(choice):
    assert not fed(*noisy_line(200, np.inf), **choice).predict(200.0, limit_at(1.0)).trending


@every_method
def test_a_limit_that_is_passed_leaves_no_life(choice):
    assert remaining(HOURS, WEAR, 0.3, **choice).tolist() == [0, 0, 0]


@live_methods
def test_memory_is_fixed(choice):
    early, late = (len(pickle.dumps(fed(*noisy_line(bins, 4000), window_h=100, **choice))) for bins in (512, 2048))
    assert late - early < 1000  # a float per bin would add 12,000


@every_method
@pytest.mark.filterwarnings("error")
@settings(max_examples=6)
@given(st.integers(0, 2**32), st.integers(-9, 9))
def test_steps_spikes_gaps_and_frozen_spells_give_a_sound_forecast(choice, seed, exponent):
    rng = np.random.default_rng(seed)
    hours = np.cumsum(np.where(rng.random(90) < 0.03, 3000, rng.uniform(0.01, 2, 90)))
    wear = np.cumsum(rng.standard_cauchy(90) * (rng.random(90) < rng.random())) + 1e3 * (rng.random(90) < 0.02)
    wear[: rng.integers(40)] = 0
    unit = 10.0**exponent
    assert_sound(fed(hours, unit * wear, **choice).predict(hours[-1] + 0.5, limit_at(unit * rng.normal(0, 100))))


@cache
def first_half(kind):
    plant = Plant(kind, seed=1, life_h=1000, load="constant", stops=0, step_h=0.5)
    return simulated(plant, 500)


@every_method
@pytest.mark.parametrize("kind", ["sofc", "pem"])
def test_works_on_the_health_of_each_model(choice, kind):
    course = first_half(kind)
    hours, wear = np.transpose([(each.centre_h, each.wear) for each in course.bins])
    said = fed(hours, wear, course.scale, **choice).predict(hours[-1], course.scale.limit)
    assert said.wear == pytest.approx(wear[-1], rel=0.05)
    assert 250 < quantiles(said)[1] < 1000  # of 500; the PEM stack's reversible loss looks like a fading rate


@pytest.mark.parametrize("method", ["arma", "ssue-lstm"])
def test_run_refuses_a_slow_method_with_the_reason(method, tmp_path, capsys):
    (tmp_path / "agent.toml").write_text(f"""
        sources.plc = {{ protocol = "modbus-tcp", host = "127.0.0.1" }}
        [stacks.A]
        model = "indicator"
        source = "plc"
        end_of_life.health_above = 1
        signals.health = {{ holding = 0, type = "float32" }}
        forecast.method = "{method}"
    """)
    assert main(["run", str(tmp_path / "agent.toml")]) == 2
    said = capsys.readouterr().err
    assert "stacks.A.forecast.method" in said
    assert "for each forecast" in said
