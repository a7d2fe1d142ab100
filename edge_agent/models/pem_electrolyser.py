"""A PEM water electrolyser: slow oxygen kinetics on iridium, and a membrane that conducts better when warm."""

from math import log

from edge_agent.core.schema import Positive
from edge_agent.models.base import Normal
from edge_agent.models.electrolysis import Electrolyser, ElectrolysisParameters, Energy


class PemElectrolyserParameters(ElectrolysisParameters):
    tafel_v: Positive = 0.022  # 50 mV a decade
    exchange_a_cm2: Positive = 3e-7
    exchange_energy_j_mol: Energy = 55_000.0
    activation_energy_j_mol: Energy = 10_500.0


class PemElectrolyser(Electrolyser):
    Parameters = PemElectrolyserParameters
    RATED_RANGE_C = (20, 130)
    CELL_V, LOADED_CELL_V = (1.2, 2.8), (1.45, 2.4)
    WARM_WITHIN_K = 35.0
    VOLTS_PER_K = 1.5e-3
    REVERSIBLE_SHARE = 0.003
    KINETIC_SHARE = 0.4
    # High voltage, heat (50 ± 30 kJ/mol), stops and fast swings.
    CAUSES = {
        "load": Normal(0.8, 0.8),
        "temperature": Normal(0.054, 0.032),
        "starts": Normal(log(2), 1.3),
        "load_changes": Normal(log(0.03), 1.5),
    }
