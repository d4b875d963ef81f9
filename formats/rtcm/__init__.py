"""RTCM 3: framing, observations, station positions and ephemerides."""
