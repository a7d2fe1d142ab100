"""Simulated plants. They share no code and no physics with the agent."""

from simulators.plants.ageing import Knee
from simulators.plants.causes import Causes
from simulators.plants.incidents import Damage, Poisoning, SensorStep
from simulators.plants.plant import Plant, Reading

__all__ = ["Causes", "Damage", "Knee", "Plant", "Poisoning", "Reading", "SensorStep"]
