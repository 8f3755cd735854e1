"""Seeded signals for every device profile, with scripted episodes and the truth that they were built from."""

from vitalward.simulator.script import Episode, EpisodeKind
from vitalward.simulator.simulation import Simulation, Truth, simulate, simulate_night

__all__ = ["Episode", "EpisodeKind", "Simulation", "Truth", "simulate", "simulate_night"]
