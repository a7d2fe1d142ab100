"""Private: the physics. Voltage from health and operating point, and back."""

from edge_agent.models.alkaline_electrolyser import AlkalineElectrolyser
from edge_agent.models.base import Normal, StackModel
from edge_agent.models.pem_electrolyser import PemElectrolyser
from edge_agent.models.pemfc import Pemfc
from edge_agent.models.soec import Soec
from edge_agent.models.sofc import Sofc

MODELS: dict[str, type[StackModel]] = {
    "sofc": Sofc,
    "pemfc": Pemfc,
    "pem_electrolyser": PemElectrolyser,
    "alkaline_electrolyser": AlkalineElectrolyser,
    "soec": Soec,
}

# Of a unit whose physics is not known, more load or warmth may as well spare it as wear it.
_ANY_CAUSES = {"load": Normal(0.3, 1.0), "temperature": Normal(0.01, 0.03)}


def causes_of(model: str) -> dict[str, Normal]:
    """The usual weight of each cause of wear."""
    return MODELS[model].CAUSES if model in MODELS else _ANY_CAUSES
