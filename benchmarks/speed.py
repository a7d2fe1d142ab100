"""The cost of a sample, a replayed row and a forecast, each beside its peer."""

import contextlib
import copy
import io
import subprocess
import sys
import tempfile
import tomllib
import warnings
from dataclasses import replace
from itertools import islice, tee
from pathlib import Path

import numpy as np

from benchmarks import lives, particle, peers
from benchmarks.measure import Row, least_s, shown
from edge_agent import cli
from edge_agent.config.stack import StackSettings
from edge_agent.forecast.forecaster import Forecaster
from edge_agent.forecast.knowledge import Knowledge
from edge_agent.measure.sample import Sample
from edge_agent.pipeline import Monitor
from simulators.plants.plant import Plant

MINUTE_H = 1 / 60
SIGNALS = {kind: {"column": kind} for kind in ("current", "voltage", "temperature", "operating_hours")}


def settings(plant, **forecast):
    return StackSettings.model_validate(tomllib.loads(plant.nameplate()) | {"signals": SIGNALS, "forecast": forecast})


def samples(plant):
    return (Sample(time_s=3600 * reading.clock_h, **reading.signals) for reading in plant.readings())


def feed(monitor, some):
    for sample in some:
        monitor.feed(sample)


def sample_cost():
    plant = Plant("sofc", step_h=MINUTE_H, stops=0)
    stack, some = settings(plant, bin_h=1000), list(islice(samples(plant), 3000))
    ours, peer = least_s(lambda: feed(Monitor.of(stack), some), lambda: peers.stack_ukf(stack, some[::10], MINUTE_H))
    ours, peer = ours / len(some), 10 * peer / len(some)
    peer_text = f"FilterPy's UKF, same model and states: {shown(peer)}"
    result = f"{peer / ours:.1f}× as fast"
    yield Row("Screen, filter and bin a sample", shown(ours), peer_text, result, "3×", peer >= 3 * ours)


def replay_cost():
    plant = [sys.executable, "-m", "simulators", "record", "sofc", "--step-h", str(MINUTE_H), "--life-h", "500"]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        config, record, out = (Path(folder, name) for name in ("agent.toml", "record.csv", "out.csv"))
        config.write_bytes(subprocess.check_output([*plant, "--print-config"]))
        record.write_bytes(subprocess.check_output(plant))
        rows, readings = record.read_bytes().count(b"\n") - 1, np.random.default_rng(0).normal(size=(10_000, 1))
        command = ["replay", str(config), str(record), "--out", str(out)]
        assert cli.main(command) == 0
        ours, peer = least_s(lambda: cli.main(command), lambda: peers.bare_ukf(readings))
    ours, peer = ours / rows, peer / len(readings)
    peer_text, result = f"a bare two-state FilterPy step: {shown(peer)}", f"{ours / peer:.2f} of it"
    yield Row("A whole `replay` row (`sofc`, one-minute rows)", shown(ours), peer_text, result, "1", ours <= peer)


def _trained(method, wear):
    forecaster = Forecaster(Knowledge(lives.indicator(forecast={"method": method})))
    for closed in lives.bins_of(np.arange(len(wear)), wear):
        forecaster.add(closed)
    return forecaster


def _forecasts(forecaster, since_h, wear):
    """Adds bins to a copy, and makes the whole forecast of each."""
    copies, bins = [copy.deepcopy(forecaster) for _ in range(8)], lives.bins_of(since_h + np.arange(len(wear)), wear)
    return lambda: [*map(copies.pop().take, bins)]


def _wear(bins, life_h):
    return np.random.default_rng(0).normal(np.arange(bins) / life_h, 0.02)


def forecast_cost():
    """Half way through a life of 2000 bins. The peer's paths run for twice the life that is left."""
    past, ahead = np.split(_wear(1200, 2000), [1000])
    jobs = [_forecasts(_trained(method, past), len(past), ahead) for method in ("ols", "adaptive")]
    with warnings.catch_warnings(action="ignore"):
        *costs, peer = least_s(*jobs, lambda: peers.arma_life(past, 1.0, 2000))
    for method, cost, target in zip(("ols", "adaptive"), costs, (1000, 100), strict=True):
        ours, peer_text = cost / len(ahead), f"statsmodels ARMA(2,0), {peers.PATHS} paths: {shown(peer)}"
        result = f"{peer / ours:.0f}× as fast"
        yield Row(f"`{method}` forecast", shown(ours), peer_text, result, f"{target}×", peer >= target * ours)


def _steady(what, early, late, count):
    peer_text, result = f"after 8,000: {shown(early / count)}", f"{100 * (late / early - 1):+.0f} %"
    return Row(f"{what} after 80,000 bins", shown(late / count), peer_text, result, "20 %", late <= 1.2 * early)


def cost_with_age():
    wear = _wear(80_200, 100_000)
    for method in ("ols", "adaptive"):
        jobs = [_forecasts(_trained(method, wear[:n]), n, wear[n : n + 200]) for n in (8_000, 80_000)]
        yield _steady(f"`{method}` forecast", *least_s(*jobs), 200)

    plant = Plant("sofc", step_h=1, life_h=100_000, stops=0, load="constant")
    monitor, stream, jobs = Monitor.of(settings(plant, method="ols")), samples(plant), []
    for bins in (8_000, 72_000):
        feed(monitor, islice(stream, bins))
        stream, ahead = tee(stream)
        last, *more = islice(ahead, 2001)
        # Forecasts are timed above, so the samples that follow are squeezed into the open bin.
        more = [
            replace(sample, operating_hours=last.operating_hours + n / 3600, time_s=last.time_s + n)
            for n, sample in enumerate(more, 1)
        ]
        copies = [copy.deepcopy(monitor) for _ in range(8)]
        jobs.append(lambda copies=copies, more=more: feed(copies.pop(), more))
    yield _steady("A sample", *least_s(*jobs), 2000)


def particle_cost():
    own_us, peer_us = particle.measure()
    what, result = f"A step of {particle.PARTICLES} particles", f"{own_us / peer_us:.2f} of it"
    yield Row(what, f"{own_us:.0f} µs", f"ProgPy: {peer_us:.0f} µs", result, "0.25", own_us < peer_us / 4)


PARTS = {part.__name__: part for part in (sample_cost, replay_cost, forecast_cost, cost_with_age, particle_cost)}
