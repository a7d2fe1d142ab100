"""The command, with one more model, signal and kind of limit. Each is declared here and nowhere else."""

import sys
from math import nan

from edge_agent.core.schema import Table
from edge_agent.core.signals import KINDS, Conversion, Influence, Kind, Role
from edge_agent.models import MODELS
from edge_agent.models.base import Load, Normal, StackModel
from edge_agent.models.criteria import CRITERIA, Criterion


class Resistor(StackModel):
    Parameters, UNKNOWNS, READS = Table, (), ("salt",)
    HEALTH_UNIT, RATED_RANGE_C, WARM_WITHIN_K, VOLTS_PER_K = "ohm cm2", (0, 100), 20.0, 1e-3
    CAUSES = {"load": Normal(1.0, 0.5), "temperature": Normal(0.0, 0.01)}

    def load(self, current_a, fuel_slpm=nan, air_slpm=nan, inlet_k=nan):
        return Load(current_a / self.nameplate.cell_area_cm2, nan, nan)

    def cell_voltage(self, load, kelvin, health):
        return 1 - health * load.density_a_cm2

    def health(self, load, kelvin, cell_v):
        return (1 - cell_v) / load.density_a_cm2

    starting_health = health

    def wear_gain(self, density_a_cm2, kelvin):
        return density_a_cm2 / self.rated.density_a_cm2

    def cell_v_at(self, efficiency):
        return efficiency


MODELS["toy"] = Resistor
KINDS["salt"] = Kind(
    "salt_g_l",
    "Salt in the feed",
    Role.REFINES,
    {"g/l": Conversion(), "mg/l": Conversion(1e-3)},
    influence=Influence(lambda grams: grams / 10, 0.05),
)
CRITERIA["heat_w"] = Criterion(
    "a cell's heat has risen to {:g} W", cell_v=lambda watts, model: 1 - watts / model.nameplate.rated_a
)

if __name__ == "__main__":
    from edge_agent.cli import main

    sys.exit(main(sys.argv[1:]))
