"""Slant TEC from dual-frequency observations: causal, for files and live streams alike."""

from generator.series import SlantTec
from generator.slant.tracker import SlantTracker, slant_tec

__all__ = ["SlantTec", "SlantTracker", "slant_tec"]
