"""A stack's whole life, as its instruments read it and as it truly is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from itertools import count
from math import expm1
from random import Random
from statistics import fmean
from typing import Literal, NamedTuple

from simulators.plants import sofc
from simulators.plants.ageing import AGEINGS, Ageing, Knee, Scatter
from simulators.plants.causes import Causes, Usage, typical_causes
from simulators.plants.cui import Cui
from simulators.plants.duty import LOADS, WEATHERS, Demand, demands, random_stops, spread_stops, weather_demands, winter
from simulators.plants.electrolysers import AlkalineElectrolyser, Electrolyser, PemElectrolyser, Soec
from simulators.plants.incidents import SENSORS, Damage, Poisoning, SensorStep
from simulators.plants.pem import Pem
from simulators.plants.ranges import check_ranges
from simulators.plants.stack import ZERO_C, Feed, Stack

INDICATOR = "indicator"
STACKS: dict[str, Callable[[Random], Stack]] = {
    "sofc": lambda rng: sofc.Sofc(sofc.HYDROGEN, rng),
    "sofc-reformate": lambda rng: sofc.Sofc(sofc.REFORMATE, rng),
    "sofc-methane": lambda rng: sofc.Sofc(sofc.METHANE, rng),
    "pem": Pem,
    "cui": lambda rng: Cui(),
}
ELECTROLYSERS: dict[str, Callable[[Random], Stack]] = {
    "pem-electrolyser": PemElectrolyser,
    "alkaline-electrolyser": AlkalineElectrolyser,
    "soec": Soec,
}
KINDS = (*STACKS, *ELECTROLYSERS, INDICATOR)
LOSS_PERCENT = 10
LAST_SHARE = 1.1  # of the life: readings go on a little past its end
_SLPM_PER_MOL_S = 22.414 * 60
_REVERSIBLE_BUILDS_H, _REVERSIBLE_FADES_H = 120.0, 3.0
_FINEST_LOOK_AHEAD_H = 0.25


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    clock_h: float  # since the start, stops included
    signals: dict[str, float]  # what the instruments show, by name and unit, as in `current_a`
    cell_voltages_v: tuple[float, ...] = ()
    true_rul_h: float  # under the duty and the damage that are to come
    true_rated_voltage_v: float | None = None  # what the stack would give now at its rated point
    usage: Usage | None = None  # how it has been run so far, where wear follows that

    @property
    def operating_hours(self) -> float:
        return self.signals["operating_hours"]


class _Moment(NamedTuple):
    """A stack as it truly is. Voltages are one cell's."""

    clock_h: float
    hours: float
    usage: Usage
    share_of_life: float
    load: float
    feed: Feed
    kelvin: float
    inlet_k: float
    cell_v: float
    lost_v: float
    rated_v: float


@dataclass(frozen=True)
class Plant:
    """One life. The same settings always give the same readings."""

    kind: str = "sofc"
    _: KW_ONLY
    seed: int = 0
    ageing: str = "linear"
    life_h: float | None = None  # at the rated point; by default the ageing's own, or the paper's for `cui`
    load: str | None = None  # by default "changing", but "constant" for `cui` and "wind" for an electrolyser
    stops: int | None = None  # by default 4, but none for `cui`
    step_h: float | None = None  # by default 0.25, but 1 for an indicator
    noise: float = 1.0  # times the instruments' usual noise
    flow_meters: bool = False
    cell_voltages: bool = False
    causes: Causes | Literal["typical"] | None = None  # "typical" draws them by the seed
    starts_per_1000h: float | None = None  # at random, in place of `stops`
    knee: Knee | None = None
    yearly_swing_percent: float = 0.0  # the voltage is so much higher in winter, and lower in summer
    poisonings: Sequence[Poisoning] = ()
    damages: Sequence[Damage] = ()
    sensor_steps: Sequence[SensorStep] = ()

    def __post_init__(self) -> None:
        for name, known in (("kind", KINDS), ("ageing", AGEINGS), ("load", (*LOADS, *WEATHERS, None))):
            if getattr(self, name) not in known:
                raise ValueError(f"{name} should be one of {', '.join(filter(None, known))}")
        check_ranges(self, life_h=(10, 1e6), stops=(0, 10_000), step_h=(1e-5, 24), noise=(0, 100))
        check_ranges(self, starts_per_1000h=(0, 500), yearly_swing_percent=(-10, 10))
        if not isinstance(self.causes, Causes) and self.causes not in ("typical", None):
            raise ValueError('causes should be "typical" or a Causes')
        if self.stops is not None and self.starts_per_1000h is not None:
            raise ValueError("give either stops or starts_per_1000h")
        of_stacks = self.load, self.stops, self.starts_per_1000h, self.causes, self.flow_meters, self.cell_voltages
        if self.kind == INDICATOR and any(of_stacks):
            raise ValueError("an indicator has no load, stops, causes, flow meters or cell voltages")
        if self.kind in ELECTROLYSERS and self.flow_meters:
            raise ValueError("an electrolyser has no flow meters")
        if self.load in WEATHERS and self.kind not in ELECTROLYSERS:
            raise ValueError(f"load {self.load} is for an electrolyser")
        if self.load == "sun" and self.reading_step_h > 2:
            raise ValueError("step_h should be 2 at most, or the readings would miss the sun")
        for step in self.sensor_steps:
            if step.signal and (step.signal == "health") != (self.kind == INDICATOR):
                raise ValueError(f"this plant has no {step.signal} sensor; name another signal")

    @cached_property
    def stack(self) -> Stack:
        return (STACKS | ELECTROLYSERS)[self.kind](self._rng("stack"))

    @property
    def rated_life_h(self) -> float:
        """The life at the rated point, with no start and no damage."""
        return self.life_h or (self.kind != INDICATOR and self.stack.life_h) or AGEINGS[self.ageing].life_h

    @cached_property
    def true_causes(self) -> Causes:
        if self.causes == "typical":
            return typical_causes(self.stack.model, self.rated_life_h, self._rng("causes"))
        return self.causes or Causes()

    @cached_property
    def true_life_h(self) -> float:
        """The operating hours at which the trend meets the limit. Where wear follows duty, it takes a run to tell."""
        if not self.causes:
            end_h = self.rated_life_h
            for at_h in sorted(damage.at_h for damage in self.damages):
                if at_h < end_h:
                    end_h = max(at_h, self.rated_life_h * self._ageing.share_at(self._wear_allowed(at_h)))
            return end_h
        moments = self._moments(max(self.reading_step_h, _FINEST_LOOK_AHEAD_H))
        return next(
            now.hours for now in moments if self._ageing.wear(now.share_of_life) >= self._wear_allowed(now.hours)
        )

    def true_rul_h(
        self,
        reading: Reading,
        *,
        current_a: float | None = None,
        temperature_c: float | None = None,
        starts_per_1000h: float | None = None,
    ) -> float:
        """The life left after that reading, under this duty and with no further damage.

        What is left out goes on as it has so far, on average. So do load changes and idling.
        """
        causes, life_h = self.true_causes, self.rated_life_h
        hour = (reading.usage or Usage()).hourly()
        if reading.usage and (current_a, temperature_c) != (None, None):
            load, heat = hour.load_weighted_h, hour.heat_weighted_h
            if current_a is not None:
                load = causes.load_factor(current_a / self.stack.rated_a)
            if temperature_c is not None:
                heat = causes.heat_factor(temperature_c + ZERO_C, self.stack.rated_c + ZERO_C)
            hour = hour._replace(weighted_h=load * heat)
        if starts_per_1000h is not None:
            hour = hour._replace(starts=starts_per_1000h / 1000)
        left = self._ageing.share_at(self._wear_allowed(reading.operating_hours)) - self._share_used(reading)
        return max(left, 0.0) / hour.share_of_life(causes, life_h)

    def true_lasting_percent(self, reading: Reading) -> float:
        """What ageing and damage have cost for good, in percent of the voltage when new."""
        damage = 1 - self._wear_allowed(reading.operating_hours)
        return (self._ageing.wear(self._share_used(reading)) + damage) / self._wear_per_percent

    def _share_used(self, reading: Reading) -> float:
        life_h = self.rated_life_h
        return (
            reading.usage.share_of_life(self.true_causes, life_h) if reading.usage else reading.operating_hours / life_h
        )

    @property
    def reading_step_h(self) -> float:
        return self.step_h or (1.0 if self.kind == INDICATOR else 0.25)

    def nameplate(self) -> str:
        """What an engineer would know of the plant, as the keys of the agent's `[stacks.NAME]` table."""
        if self.kind == INDICATOR:
            return f'model = "indicator"\nend_of_life = {{ health_above = {AGEINGS[self.ageing].limit:g} }}\n'
        stack = self.stack
        change = f"voltage_{'rise' if stack.sign > 0 else 'loss'}_percent = {LOSS_PERCENT}"
        limit = f"voltage_v = {stack.end_of_life_v}" if stack.end_of_life_v else change
        return (
            f'model = "{stack.model}"\n'
            f"cells = {stack.cells}\n"
            f"cell_area_cm2 = {stack.area_cm2:g}\n"
            f"rated = {{ current_a = {stack.rated_a:g}, temperature_c = {stack.rated_c:g} }}\n"
            f"end_of_life = {{ {limit} }}\n"
        ) + (stack.parameters and f"parameters = {stack.parameters}\n")

    def readings(self, until: float = LAST_SHARE) -> Iterator[Reading]:
        """A reading for each step, from new `until` that share of the life."""
        for reading in self._indicator_readings() if self.kind == INDICATOR else self._stack_readings():
            if reading.operating_hours > until * self.true_life_h:
                return
            yield reading

    def _rng(self, purpose: str) -> Random:
        # A stream for each purpose, so that switching a meter on leaves the rest of the life as it was.
        return Random(f"{self.seed} {purpose}")

    @cached_property
    def _ageing(self) -> Ageing:
        return self.knee.bend(AGEINGS[self.ageing]) if self.knee else AGEINGS[self.ageing]

    @cached_property
    def _stops(self) -> float:
        """How many there are in the rated life."""
        if self.starts_per_1000h is not None:
            return self.starts_per_1000h * self.rated_life_h / 1000
        return self.stops if self.stops is not None else 0 if self.kind == "cui" else 4

    @cached_property
    def _new_v(self) -> float:
        return self.stack.cell_v(self.stack.feed(Demand()), self.stack.rated_c + ZERO_C, 0.0)

    @cached_property
    def _lasting_v(self) -> float:
        """What a cell has lost for good at the end of its life."""
        stack, new_v = self.stack, self._new_v
        allowed_v = new_v - stack.end_of_life_v / stack.cells if stack.end_of_life_v else new_v * LOSS_PERCENT / 100
        # The trend runs through the middle of the reversible sawtooth, and it is the trend that ends the life.
        run = self.rated_life_h / (self._stops + 1) / _REVERSIBLE_BUILDS_H
        return allowed_v - stack.reversible_v * (1 + expm1(-run) / run)

    @cached_property
    def _wear_per_percent(self) -> float:
        return 0.01 if self.kind == INDICATOR else 0.01 * self._new_v / self._lasting_v

    def _wear_allowed(self, hours: float) -> float:
        """What the damage so far leaves for ageing to use up."""
        return 1 - self._wear_per_percent * sum(each.loss_percent for each in self.damages if each.at_h <= hours)

    def _wear(self) -> Callable[[float, float, float], float]:
        """Wear as it shows, with all that passes, from the share of the life, the operating hours and the clock."""
        scatter = Scatter(self._ageing, self._rng("ageing"))

        def wear(share: float, hours: float, clock_h: float) -> float:
            percent = sum(each.percent_at(hours) for each in self.poisonings)
            percent -= self.yearly_swing_percent * winter(clock_h)
            incidents = 1 - self._wear_allowed(hours) + self._wear_per_percent * percent
            return self._ageing.wear(share) + scatter.at(share) + incidents

        return wear

    def _as_sensed(self, signals: dict[str, float]) -> dict[str, float]:
        for step in self.sensor_steps:
            if step.at_h <= signals["operating_hours"]:
                signal = step.signal or ("health" if self.kind == INDICATOR else "voltage")
                signals[SENSORS[signal]] *= 1 + step.percent / 100
        return signals

    def _indicator_readings(self) -> Iterator[Reading]:
        ageing, wear, rng = self._ageing, self._wear(), self._rng("noise")
        noise = 0 if ageing.noise else 0.01 * self.noise  # the paper's cases bring their own
        for step in count():
            hours = step * self.reading_step_h
            health = ageing.limit * rng.gauss(wear(hours / self.rated_life_h, hours, hours), noise)
            signals = self._as_sensed({"operating_hours": hours, "health": health})
            yield Reading(clock_h=hours, signals=signals, true_rul_h=max(self.true_life_h - hours, 0.0))

    def _stack_readings(self) -> Iterator[Reading]:
        stack, life_h = self.stack, self.true_life_h
        noise, meters, cells = self._rng("noise"), self._rng("meters"), _Cells(stack.cells, self._rng("cells"))
        for now in self._moments(self.reading_step_h):
            feed = now.feed
            signals = {
                "operating_hours": now.hours,
                "current_a": noise.gauss(feed.current_a, 1e-3 * stack.rated_a * self.noise),
                "voltage_v": noise.gauss(stack.cells * now.cell_v, stack.voltage_noise_v * self.noise),
                "temperature_c": noise.gauss(now.kelvin - ZERO_C, 0.2 * self.noise),
            }
            if feed.bar:
                signals["pressure_bar"] = noise.gauss(feed.bar, 0.03 * self.noise)
            if stack.model == "sofc":
                signals["inlet_temperature_c"] = noise.gauss(now.inlet_k - ZERO_C, 0.2 * self.noise)
            if self.flow_meters:
                signals["fuel_flow_slpm"] = feed.fuel_mol_s * _SLPM_PER_MOL_S * meters.gauss(1, 0.003 * self.noise)
                signals["air_flow_slpm"] = feed.air_mol_s * _SLPM_PER_MOL_S * meters.gauss(1, 0.005 * self.noise)
            yield Reading(
                clock_h=now.clock_h,
                signals=self._as_sensed(signals),
                cell_voltages_v=cells.read(now.cell_v, -stack.sign * now.lost_v, now.load, self.noise)
                if self.cell_voltages
                else (),
                true_rul_h=max(life_h - now.hours, 0.0),
                true_rated_voltage_v=stack.cells * now.rated_v,
                usage=now.usage if self.causes else None,
            )

    def _duty(self) -> Iterator[tuple[Demand, float]]:
        rng = self._rng("duty")
        if self.starts_per_1000h is None:
            stops_h = spread_stops(round(self._stops), self.rated_life_h, rng)
        else:
            stops_h = random_stops(self.starts_per_1000h, self._rng("stops"))
        if isinstance(self.stack, Electrolyser) and self._load in WEATHERS:
            return weather_demands(self._load, self.stack.least_load, stops_h, rng)
        return demands(self._load, self.rated_life_h, stops_h, rng)

    @property
    def _load(self) -> str:
        return self.load or ("constant" if self.kind == "cui" else "wind" if self.kind in ELECTROLYSERS else "changing")

    def _moments(self, step_h: float) -> Iterator[_Moment]:
        stack, life_h, causes, wear, duty = self.stack, self.rated_life_h, self.true_causes, self._wear(), self._duty()
        rated_k = stack.rated_c + ZERO_C
        steps_run, kelvin, reversible_v, change_h, demand = 0, rated_k, 0.0, 0.0, Demand()
        usage, load_before = Usage(), 1.0
        for step in count():
            clock_h, hours = step * step_h, steps_run * step_h
            while clock_h >= change_h:
                demand, dwell_h = next(duty)
                change_h += dwell_h
            applied = demand
            if demand.load and kelvin < rated_k - stack.warm_within_k:  # it warms up first
                applied = Demand(load=0)
                change_h += 0 if self._load in WEATHERS else step_h  # an operator waits for that; the weather does not
            feed, load = stack.feed(applied), applied.load
            share = usage.share_of_life(causes, life_h) if self.causes else hours / life_h
            lost_v = self._lasting_v * wear(share, hours, clock_h)
            cell_v = max(stack.cell_v(feed, kelvin, lost_v) - reversible_v, 0.0)
            heat, rated_v = stack.heat(applied, feed, cell_v), self._new_v + stack.sign * lost_v - reversible_v
            yield _Moment(clock_h, hours, usage, share, load, feed, kelvin, heat.inlet_k, cell_v, lost_v, rated_v)
            if load:
                steps_run += 1
                usage = usage.after(
                    step_h, load, load_before, causes.load_factor(load), causes.heat_factor(kelvin, rated_k)
                )
                reversible_v = _approach(reversible_v, stack.reversible_v, step_h / _REVERSIBLE_BUILDS_H)
            else:
                reversible_v = _approach(reversible_v, 0.0, step_h / _REVERSIBLE_FADES_H)
            kelvin = min(_approach(kelvin, heat.settles_at_k, step_h / heat.time_constant_h), heat.cooled_above_k)
            load_before = load


class _Cells:
    """Cells differ from birth and age at their own pace, and one ages much faster. Their mean is the stack's."""

    def __init__(self, cells: int, rng: Random) -> None:
        self._rng = rng
        births_v, paces = [rng.gauss(0, 0.002) for _ in range(cells)], [rng.gauss(0, 0.06) for _ in range(cells)]
        paces[rng.randrange(cells)] = 0.5
        self._cells = [(v - fmean(births_v), pace - fmean(paces)) for v, pace in zip(births_v, paces, strict=True)]

    def read(self, mean_v: float, lost_v: float, load: float, noise: float) -> tuple[float, ...]:
        return tuple(self._rng.gauss(mean_v + load * (v - pace * lost_v), 5e-4 * noise) for v, pace in self._cells)


def _approach(value: float, target: float, time_constants: float) -> float:
    return value - (target - value) * expm1(-time_constants)
