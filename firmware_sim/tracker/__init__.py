"""The whole tracker in C: decoders for UBX and RTCM 3, the position engine, and NMEA."""

from pathlib import Path

_HERE = Path(__file__).parent
FOLDERS = (_HERE.parent / "c", _HERE.parent / "position", _HERE)
"""Of the receiver, the engine and the tracker: each holds sources and headers."""
SOURCES = tuple(path for folder in FOLDERS for path in sorted(folder.glob("ionocast*.c")))
NEEDED_OPTIONS = ("RANGES", "PHASE", "CARRIER")
COMPILER_FLAGS = ("-Os", "-fhosted", "-fno-math-errno", "-ffp-contract=fast")
"""Those that the figures for chips are measured with."""
