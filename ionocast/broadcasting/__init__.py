"""The service: station streams in, frames out over a link."""

from ionocast.broadcasting.rehearsal import write_rtcm
from ionocast.broadcasting.service import broadcast, check_broadcast
from ionocast.broadcasting.status import BroadcastStatus, MonitorStatus
from ionocast.broadcasting.summing_up import BroadcastSummary, Episode, summary
from ionocast.links.health import Health, check_health
from ionocast.links.pacing import Link

__all__ = [
    "BroadcastStatus",
    "BroadcastSummary",
    "Episode",
    "Health",
    "Link",
    "MonitorStatus",
    "broadcast",
    "check_broadcast",
    "check_health",
    "summary",
    "write_rtcm",
]
