"""The gases of a solid oxide cell: enthalpy, the standard potential, reforming and the water-gas shift."""

from collections.abc import Mapping
from typing import NamedTuple

from edge_agent.core.elementwise import Real, exp, sqrt

# J/mol with the heat of formation, as cubics in (T - 1000 K) / 1000 K. Fitted to the NASA polynomials of GRI-Mech 3.0
# from 600 to 1350 K, where they are within 8 J/mol.
ENTHALPY = {
    "H2": (20684.0, 30234.0, 1700.0, 597.0),
    "H2O": (-215819.0, 41294.0, 6394.0, 101.0),
    "CH4": (-35943.0, 73515.0, 21806.0, -6770.0),
    "CO": (-88841.0, 33178.0, 2812.0, -1253.0),
    "CO2": (-360113.0, 54303.0, 6167.0, -3691.0),
    "N2": (21470.0, 32731.0, 2852.0, -1242.0),
    "O2": (22705.0, 34875.0, 2425.0, -1520.0),
}
AIR = {"O2": 0.21, "N2": 0.79}


class Enthalpy(NamedTuple):
    """The enthalpy of a fixed amount of gas as a function of temperature. Amounts may be negative, as in a reaction."""

    c0: float
    c1: float
    c2: float
    c3: float

    @classmethod
    def of(cls, moles: Mapping[str, float]) -> "Enthalpy":
        return cls(*(sum(amount * ENTHALPY[gas][power] for gas, amount in moles.items()) for power in range(4)))

    def at(self, kelvin: Real) -> Real:
        c0, c1, c2, c3 = self
        x = kelvin / 1000 - 1
        return c0 + x * (c1 + x * (c2 + x * c3))


def standard_potential_v(kelvin: Real) -> Real:
    """E₀ of H2 + ½ O2 = H2O as steam, from thermochemical tables."""
    return 1.2851 - 2.872e-4 * kelvin


def shift_constant(kelvin: Real) -> Real:
    """K of CO + H2O = CO2 + H2, fitted to the same data within 1.2 %."""
    x = 1000 / kelvin - 1
    return exp(0.36524 + x * (4.16609 + x * 0.47337))


def reformed(fuel: Mapping[str, float]) -> dict[str, float]:
    """`fuel` once all its methane has gone the way of CH4 + H2O = CO + 3 H2."""
    moles = dict.fromkeys(("H2", "H2O", "CO", "CO2", "N2"), 0.0) | dict(fuel)
    methane = moles.pop("CH4", 0.0)
    return moles | {"H2": moles["H2"] + 3 * methane, "H2O": moles["H2O"] - methane, "CO": moles["CO"] + methane}


def shifted(h2: Real, h2o: Real, co: float, co2: float, kelvin: Real) -> Real:
    """The moles of CO that turn into CO2 on the way to equilibrium."""
    if co + co2 == 0:
        return 0.0
    k = shift_constant(kelvin)
    a, b, c = k - 1, k * (co + h2o) + co2 + h2, k * co * h2o - co2 * h2
    # The root of a x² - b x + c, in the form that survives K = 1, which is near 1100 K.
    return 2 * c / (b + sqrt(b * b - 4 * a * c))
