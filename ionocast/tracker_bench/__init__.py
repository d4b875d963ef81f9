"""A bench for whole devices: a module's bytes and a radio's bytes in, NMEA out."""

from ionocast.tracker_bench.running import bench_tracker

__all__ = ["bench_tracker"]
