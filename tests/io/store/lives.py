"""Simulated lives, and stores that hold them."""

from edge_agent.io.store.checkpoint import checkpoint
from edge_agent.io.store.resume import resume
from edge_agent.io.store.schema import Update
from edge_agent.io.store.snapshot import snapshot
from edge_agent.measure.sample import Sample
from simulators import Plant

NEW_YEAR_S = 1_735_689_600
SIGNALS = {
    "operating_hours": "operating_hours",
    "current": "current_a",
    "voltage": "voltage_v",
    "temperature": "temperature_c",
    "health": "health",
}


def plant(kind="indicator", life_h=300, load=None):
    return Plant(kind, life_h=life_h, step_h=1, stops=0, load=load)


def signals_of(plant):
    shown = next(plant.readings()).signals
    return {kind: column for kind, column in SIGNALS.items() if column in shown}


def stack_table(plant, name="A"):
    """For files, and for a controller that has a float64 for each signal."""
    signals = (
        f"signals.{kind} = {{ column = '{column}', holding = {4 * place}, type = 'float64' }}\n"
        for place, (kind, column) in enumerate(signals_of(plant).items())
    )
    return f"[stacks.{name}]\n{plant.nameplate()}{''.join(signals)}"


def samples(plant, from_h, to_h):
    columns = signals_of(plant).values()
    for reading in plant.readings(until=to_h / plant.true_life_h):
        if reading.operating_hours >= from_h:
            time_s = 3600 * reading.clock_h
            yield Sample(time_s=time_s, utc_s=NEW_YEAR_S + time_s, **{key: reading.signals[key] for key in columns})


def live_on(folder, config, samples, name="A"):
    """Resumes the stack, feeds it and saves it. Gives the new forecasts."""
    stack = config.stacks[name]
    with folder.owned() as store:
        life, monitor = resume(store, name, stack)
        forecasts = [forecast for sample in samples for forecast in monitor.feed(sample)]
        kept = snapshot(monitor.forecaster, life)
        folder.save([Update(name, life, checkpoint(stack, monitor.measurer), forecasts, [], kept)])
    return forecasts
