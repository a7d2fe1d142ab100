"""What the operator asks of a stack, hour by hour."""

from collections.abc import Iterator
from itertools import accumulate, repeat
from math import cos, exp, inf, sin, sqrt, tau
from random import Random
from typing import NamedTuple

LOADS = ("changing", "constant", "conditions", "moved", "campaigns", "seasonal", "cycling")
WEATHERS = ("wind", "sun")  # for electrolysers
MOVES_AT = 0.5  # of the life
_COMMISSIONING_H = 12.0
_YEAR_H = 8766.0
_IDLING_LOAD = 0.05
_WEATHER_STEP_H = 1 / 6


class Demand(NamedTuple):
    """Each of `heat` and `fuel` runs from -1 to 1 over the range that the stack's operators use."""

    load: float = 1.0  # of the rated current
    heat: float = 0.0
    fuel: float = 0.0
    cold: bool = False  # shut down, with the heaters off


def winter(clock_h: float) -> float:
    """1 at the new year, when every life begins, and -1 half a year on."""
    return cos(tau * clock_h / _YEAR_H)


def spread_stops(stops: int, life_h: float, rng: Random) -> Iterator[float]:
    return iter([life_h * (n + 1 + rng.uniform(-0.3, 0.3)) / (stops + 1) for n in range(stops)])


def random_stops(per_1000h: float, rng: Random) -> Iterator[float]:
    return accumulate(map(rng.expovariate, repeat(per_1000h / 1000))) if per_1000h else iter(())


def demands(load: str, life_h: float, stops_h: Iterator[float], rng: Random) -> Iterator[tuple[Demand, float]]:
    """Each demand with the hours for which it holds, without end. `stops_h` are the operating hours of the stops."""
    hours, stopped_h, stop_h, demand, dwell_h = 0.0, 0.0, next(stops_h, inf), Demand(), _COMMISSIONING_H
    while True:
        until_stop_h = stop_h - hours
        yield demand, min(dwell_h, until_stop_h)
        hours += min(dwell_h, until_stop_h)
        if until_stop_h <= dwell_h:
            pause_h = rng.uniform(12, 60)
            stop_h, stopped_h = next(stops_h, inf), stopped_h + pause_h
            yield Demand(load=0, cold=True), pause_h
        demand, dwell_h = _next_demand(load, hours / life_h, hours + stopped_h, rng)


def _next_demand(load: str, share_of_life: float, clock_h: float, rng: Random) -> tuple[Demand, float]:
    between = rng.uniform
    match load:
        case "constant":
            return Demand(), between(3, 36)
        case "moved":
            return Demand(load=0.5 if share_of_life >= MOVES_AT else 1.0), between(3, 36)
        case "campaigns":
            return Demand(between(0.4, 1.05), between(-2, 1.5)), between(200, 900)
        case "seasonal":
            return Demand(0.72 + 0.25 * winter(clock_h) + between(-0.08, 0.08), between(-1, 1)), between(3, 36)
        case "cycling":
            # Busy and quiet months alternate, or no record could tell the wear of cycling from that of time.
            busy = (1 + cos(tau * clock_h / 1500)) / 2
            idles = rng.random() < 0.4 * busy
            demand = Demand(_IDLING_LOAD if idles else between(0.3, 1.05), between(-1, 1))
            return demand, between(0.25, 2) * (1 if idles else 6 - 5 * busy)
    return Demand(between(0.35, 1.05) if load == "changing" else 1.0, between(-1, 1), between(-1, 1)), between(3, 36)


def weather_demands(
    weather: str, least_load: float, stops_h: Iterator[float], rng: Random
) -> Iterator[tuple[Demand, float]]:
    """As `demands`, for a stack that takes what the wind or the sun gives, and stands by when that is too little."""
    yield Demand(), _COMMISSIONING_H
    hours, clock_h, stop_h, back_h = _COMMISSIONING_H, _COMMISSIONING_H, next(stops_h, inf), 0.0
    for front, gust, store in zip(_drift(30, rng), _drift(0.5, rng), _drift(60, rng), strict=True):
        if hours >= stop_h:
            stop_h, back_h = next(stops_h, inf), clock_h + rng.uniform(12, 60)
        on_offer = _wind(clock_h, front, gust) if weather == "wind" else _sun(clock_h, front, gust)
        load = min(on_offer, 1.0) if on_offer >= least_load and clock_h >= back_h else 0.0
        yield Demand(load, fuel=max(min(store / 2, 1), -1), cold=clock_h < back_h), _WEATHER_STEP_H
        hours, clock_h = hours + _WEATHER_STEP_H * bool(load), clock_h + _WEATHER_STEP_H


def _drift(memory_h: float, rng: Random) -> Iterator[float]:
    """An Ornstein-Uhlenbeck process of unit variance."""
    value, kept = 0.0, exp(-_WEATHER_STEP_H / memory_h)
    while True:
        yield (value := rng.gauss(kept * value, sqrt(1 - kept**2)))


def _wind(clock_h: float, front: float, gust: float) -> float:
    """A turbine that is half as large again as the stack. It cuts in at 3 m/s, and is at full power from 12."""
    speed = (7.5 + winter(clock_h)) * exp(0.45 * front + 0.1 * gust)
    return 1.5 * (speed**3 - 3**3) / (12**3 - 3**3)


def _sun(clock_h: float, front: float, gust: float) -> float:
    """Panels at 40 degrees north, also half as large again, under passing clouds."""
    latitude, declination = 40 * tau / 360, -23.4 * tau / 360 * winter(clock_h)
    height = sin(latitude) * sin(declination) - cos(latitude) * cos(declination) * cos(tau * clock_h / 24)
    return 1.5 * height * (0.2 + 0.8 / (1 + exp(-1.5 - 2 * front - gust)))
