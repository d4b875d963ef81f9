"""What to tell the owner of a receiver that gives no measurements."""

from collections.abc import Collection

from formats.raw.framing import RAWX, UBX
from formats.rtcm.signals import MSM_BASES
from formats.ubx.framing import MEASX, OLD_RAW

TURN_ON = "turn on RXM-RAWX and RXM-SFRBX, or RTCM 3 MSM"
_SHORT_MSM = {base + kind for base in MSM_BASES.values() for kind in (1, 2, 3)}


def why_no_observations(kinds: Collection[int]) -> str:
    """From the kinds of message that it does send, of which there is at least one."""
    if RAWX in kinds:
        return "the receiver does not know the date yet; it needs longer under an open sky"
    if UBX + OLD_RAW in kinds:
        return (
            "it sends UBX, but no raw measurements except the RXM-RAW of u-blox 4 to 7, "
            "which RTKLIB's convbin turns into RINEX"
        )
    if UBX + MEASX in kinds:
        return (
            "it sends RXM-MEASX, which has no whole pseudoranges and no carrier phase; an M8T, M8P or F9 "
            "can send RXM-RAWX, but an M10 cannot, and so cannot be used"
        )
    if short := sorted({kind % 10 for kind in _SHORT_MSM.intersection(kinds)}):
        return f"it sends MSM{short[-1]}, which has no whole pseudoranges; send MSM4 to MSM7"
    if max(kinds) >= UBX:
        return f"it sends UBX, but no raw measurements: {TURN_ON}"
    return "it sends no MSM4-7, 1004 or 1012 observations"
