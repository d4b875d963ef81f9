"""Recordings played to ports and sockets, to rehearse a live system."""

from ionocast.replaying.playing import ReplayStatus, replay

__all__ = ["ReplayStatus", "replay"]
