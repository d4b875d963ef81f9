"""What a receiver makes of a stream."""

from ionocast.receiving.carrier import CarrierCorrections, carrier_correction
from ionocast.receiving.delays import Delays, Receiver, Reception, delay
from ionocast.receiving.listening import ReceiveStatus, receive
from ionocast.receiving.ranges import Ranges, range_correction
from ionocast.receiving.streams import decode, read_stream

__all__ = [
    "CarrierCorrections",
    "Delays",
    "Ranges",
    "ReceiveStatus",
    "Receiver",
    "Reception",
    "carrier_correction",
    "decode",
    "delay",
    "range_correction",
    "read_stream",
    "receive",
]
