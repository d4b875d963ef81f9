"""The device's side of `ionocast bench`. As main.py on a board, it answers on the USB serial port."""

import sys
from binascii import unhexlify

from ionocast_receiver import (
    BAD_INPUT,
    OK,
    Epoch,
    Ray,
    Receiver,
    Result,
    beidou_name,
    glonass_name,
    gps_time_s,
    klobuchar,
    satellite_from_ubx,
    satellite_number,
    turns_q32,
)

_FEATURES = (
    "events counters klobuchar carrier harmonics arcs auth default-table ranges phase epoch "
    "carrier-phase burst helpers"
)
_CARRIER_FIELDS = (
    "status phase_cycles_q16 troposphere_m_q16 sigma_m_q16 gradient_mm_per_km_q16 lat_turns_q32 "
    "lon_turns_q32 epoch_s ephemeris ephemeris_mask arc"
)


def _numbers(result: Result) -> list[int]:
    return [
        result.status,
        result.stec_tecu_q16,
        result.sigma_tecu_q16,
        result.delay_m_q16,
        result.sigma_m_q16,
    ]


def _convert(verb: str, numbers: list[int]) -> list[int]:
    if verb == "time":
        return [gps_time_s(*numbers)]
    if verb == "turns":
        return [turns_q32(*numbers)]
    if verb == "look":
        ray = Ray(0, 0, 0, 0, 0, 0, 0, 0)
        ray.set_look(*numbers)
        return [ray.azimuth_turns_q32, ray.elevation_turns_q32]
    if verb == "satellite":
        return [satellite_number(*numbers)]
    if verb == "ubx":
        return [satellite_from_ubx(*numbers)]
    if verb == "names":
        return [glonass_name(numbers[0]), beidou_name(numbers[1])]
    raise ValueError(verb)


class Device:
    def __init__(self) -> None:
        self.receiver = Receiver()

    def answer(self, line: str) -> str:
        """The reply to a line that is not blank."""
        words = line.split()
        try:
            if words[0] == "hello":
                return f"= hello {int(words[1])} 1 {_FEATURES}"
            return "=" + "".join(f" {number}" for number in self._obey(words[0], words[1:]))
        except (ValueError, TypeError, IndexError):
            return "= error"

    def _obey(self, verb: str, words: list[str]) -> list[int]:
        receiver = self.receiver
        if verb == "feed":
            return receiver.feed(unhexlify(words[1]), int(words[0]))
        if verb == "key":
            key = unhexlify(words[0])
            try:
                receiver.set_key(key)
            except ValueError:
                return [BAD_INPUT]
            return [OK]
        numbers = [int(word) for word in words]
        if verb == "init":
            self.receiver = Receiver(numbers[0])
            return []
        if verb == "delay":
            return _numbers(receiver.delay(Ray(*numbers)))
        if verb == "epoch":
            ray = Ray(*numbers)
            return _numbers(Epoch(receiver, ray).delay(numbers[2], numbers[6], numbers[7]))
        if verb == "phase":
            result = receiver.phase_delay(Ray(*numbers))
            return _numbers(result) + [result.arc]  # noqa: RUF005, as MicroPython has no * in lists
        if verb == "range":
            it = receiver.range_correction(Ray(*numbers[:8]), numbers[8])
            return [it.status, it.correction_m_q16, it.troposphere_m_q16, it.sigma_m_q16, it.ephemeris]
        if verb == "klobuchar":
            return _numbers(klobuchar(numbers[8:12], numbers[12:], Ray(*numbers[:8])))
        if verb == "carrier":
            return _numbers(Result(OK, numbers[1], numbers[2]).on_carrier(numbers[0]))
        if verb == "counters":
            return [receiver.good, receiver.bad_crc, receiver.lost, receiver.skipped]
        if verb == "carrier-phase":
            carrier = receiver.carrier_correction(Ray(*numbers))
            return [getattr(carrier, name) for name in _CARRIER_FIELDS.split()]
        if verb == "place":
            receiver.carrier_place(*numbers)
            return []
        if verb == "burst":
            return list(receiver.next_burst(numbers[0]))
        return _convert(verb, numbers)


def serve(device: Device) -> bool:
    """Answer one line. Returns False at the end of the input."""
    line = sys.stdin.readline()
    if line.strip():
        sys.stdout.write(device.answer(line) + "\n")
    return bool(line)


if __name__ == "__main__":
    _device = Device()
    while serve(_device):
        pass
