"""For firmware authors: the receiver's sources, and a bench that tests their own build of it."""

from ionocast.kit.project import write_firmware
from ionocast.kit.results import BenchReport, CaseResult
from ionocast.kit.running import bench

__all__ = ["BenchReport", "CaseResult", "bench", "write_firmware"]
