"""Simulated networks, and the demonstration that runs on one."""

from ionocast.simulation.demonstration import demo
from ionocast.simulation.files import simulate

__all__ = ["demo", "simulate"]
