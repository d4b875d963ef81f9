"""On the air: station streams in, frames out over a link, and a receiver at its far end."""

from ionocast.live.links import Link
from ionocast.live.listening import ReceiveStatus, receive
from ionocast.live.rehearsal import write_rtcm
from ionocast.live.service import BroadcastStatus, broadcast, check_broadcast

__all__ = [
    "BroadcastStatus",
    "Link",
    "ReceiveStatus",
    "broadcast",
    "check_broadcast",
    "receive",
    "write_rtcm",
]
