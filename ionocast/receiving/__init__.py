"""What a receiver makes of a stream."""

from ionocast.receiving.delays import Delays, Receiver, Reception, delay
from ionocast.receiving.streams import decode, read_stream

__all__ = ["Delays", "Receiver", "Reception", "decode", "delay", "read_stream"]
