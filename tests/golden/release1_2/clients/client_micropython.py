"""A program that uses carrier and bursts. It must run unchanged, and print client_micropython.txt."""

from binascii import unhexlify

import ionocast_receiver as ionocast

NOW_S = ionocast.gps_time_s(2369, 43275)
# The specification's worked example: two anchors, and a schedule.
FROM_RADIO = unhexlify(
    "e91c1b26070355670360927d01c73369098ebc1a021c652fa7ff2e"
    "e91c252607045567037e927d01c73369098e829c021c40637d2cf02a1ba8a0b5a978978fcd"
    "e91c122807055567037e01c01e0050e1d360"
)

receiver = ionocast.Receiver(carrier_satellites=12)
lat, lon = ionocast.turns_q32(530000000), ionocast.turns_q32(75000000)
receiver.carrier_place(lat, lon)
print([ionocast.event_name(event) for event in receiver.feed(FROM_RADIO, NOW_S)])

ray = ionocast.Ray(NOW_S, 0, ionocast.satellite_number(ionocast.GPS, 5), lat, lon, 100, 0, 0)
ray.set_look(120000, 30000)
it = receiver.carrier_correction(ray)
print(ionocast.status_name(it.status), it.phase_cycles_q16, it.troposphere_m_q16, it.sigma_m_q16)
print(it.gradient_mm_per_km_q16, it.lat_turns_q32, it.lon_turns_q32)
print(it.epoch_s, it.ephemeris, it.ephemeris_mask, it.arc)
print(receiver.next_burst(NOW_S), ionocast.glonass_name(900), ionocast.beidou_name(3600))
