"""A solid oxide electrolyser: the SOFC's cell, fed with steam."""

from math import log

from edge_agent.core.elementwise import Real
from edge_agent.core.schema import Positive, Share
from edge_agent.models.base import F, Load, Normal, R
from edge_agent.models.electrolysis import Electrolyser, ElectrolysisParameters, Energy
from edge_agent.models.gas import standard_potential_v


class SoecParameters(ElectrolysisParameters):
    tafel_v: Positive = 0.04
    exchange_a_cm2: Positive = 0.3
    exchange_energy_j_mol: Energy = 100_000.0
    activation_energy_j_mol: Energy = 60_000.0
    inlet_hydrogen: Share = 0.1  # the rest is steam
    steam_utilisation: Share = 0.7


class Soec(Electrolyser):
    Parameters = SoecParameters
    RATED_RANGE_C = (450, 1000)
    CELL_V, LOADED_CELL_V = (0.6, 1.9), (0.85, 1.6)
    WARM_WITHIN_K = 100.0
    VOLTS_PER_K = 1.5e-3
    KINETIC_SHARE = 0.0
    # The temperature's weight is an activation energy of 80 ± 50 kJ/mol.
    CAUSES = {"load": Normal(1.2, 0.8), "temperature": Normal(0.0092, 0.0058), "starts": Normal(log(25), 1.4)}
    parameters: SoecParameters

    def reversible_v(self, load: Load, kelvin: Real) -> Real:
        """Nernst's, on the mean of inlet and outlet, against air."""
        p = self.parameters
        hydrogen = p.inlet_hydrogen + (1 - p.inlet_hydrogen) * p.steam_utilisation / 2
        return standard_potential_v(kelvin) + R * kelvin / (2 * F) * log(hydrogen / (1 - hydrogen) * 0.21**0.5)
