"""The five published methods: cap and trapezium fits, single-station VTEC and kriging, smoothing, correlation."""

from formats.ionex import Ionex, read_ionex
from ionocast.methods.fitting import Fit, cap_degrees, fit
from ionocast.methods.fitting import stream_from_vertical as stream_from_vertical

__all__ = ["Fit", "Ionex", "cap_degrees", "fit", "read_ionex"]
