"""An alkaline electrolyser. The curve has the form of Ulleberg 2003, r(T) j + s log(t(T) j + 1)."""

from math import log

from edge_agent.core.schema import Positive
from edge_agent.models.base import Normal
from edge_agent.models.electrolysis import Electrolyser, ElectrolysisParameters, Energy


class AlkalineElectrolyserParameters(ElectrolysisParameters):
    """The defaults are fitted to the curves that Ulleberg 2003, Sakas et al. 2022 and de Groot et al. 2022 measured."""

    tafel_v: Positive = 0.068
    exchange_a_cm2: Positive = 4.5e-4
    exchange_energy_j_mol: Energy = 31_000.0
    activation_energy_j_mol: Energy = 13_000.0


class AlkalineElectrolyser(Electrolyser):
    Parameters = AlkalineElectrolyserParameters
    RATED_RANGE_C = (30, 150)
    CELL_V, LOADED_CELL_V = (1.2, 2.8), (1.45, 2.4)
    WARM_WITHIN_K = 45.0  # it takes hours to warm, so on sun it spends most of its time off the rated temperature
    VOLTS_PER_K = 2e-3
    REVERSIBLE_SHARE = 0.003
    KINETIC_SHARE = 0.6
    # Stops above all, as the reverse current that follows each corrodes the cathode. Heat is 40 ± 30 kJ/mol.
    CAUSES = {"load": Normal(0.5, 0.8), "temperature": Normal(0.039, 0.029), "starts": Normal(log(6), 1.3)}
