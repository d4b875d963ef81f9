"""Which carrier corrections go out at each step.

The first anchor goes out at every step. If the rate cannot pay for all its satellites, those go that
receivers predict worst. Further anchors take turns.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from formats.arrays import Floats, Ints
from formats.gnss.satellites import SATELLITE_SLOTS, system_of
from formats.message.frames import Carrier, CarrierBlock
from generator.carrier.estimator import AnchorValues, CarrierEstimator
from generator.encoder.carrier_frames import LEAST_ROWS, Packer, SentAnchor
from generator.encoder.plan import USED_SHARE
from generator.encoder.sending import Bucket, Sender
from generator.settings import STEP_S, Settings

LEAST_SATELLITES, MOST_SATELLITES = 11, 24  # with fewer, integers are fixed much later
TURNS = 1.35
"""More satellites are served than a step can pay for, by this factor: a steady clock can wait a step."""
# Added to a satellite's elevation in the choice of those to serve. Some receivers have only GPS.
_SYSTEM_DEG, _SERVED_DEG = np.array([20, 0, 10, 0, 5]), 15
_USUAL_MISS_M = 0.01  # of a step; it keeps the steadiest satellites in turn
FURTHER_SHARE, FURTHER_FROM_SATELLITES = 0.28, 10
"""If a step pays for so many, further anchors get this share even if the first could use it."""
FURTHER_ROUND_S = 180
"""At this age a further anchor's phase has lost about what 10 km of distance do."""
EVERY_STEP_BIT_S = 40.0
_SKY_STEPS = 60
_ROW_BYTES = 3


class _Offer(NamedTuple):
    sent: SentAnchor
    values: AnchorValues
    level_m: Floats
    block: CarrierBlock

    def rows(self, which: Ints) -> "_Offer":
        block = replace(self.block, rows=tuple(self.block.rows[index] for index in which.tolist()))
        return _Offer(self.sent, self.values.rows(which), self.level_m[which], block)


class CarrierEncoder:
    def __init__(self, settings: Settings, sender: Sender, rate_bit_s: float) -> None:
        self.bucket, self._packer = Bucket(sender, USED_SHARE * rate_bit_s / 8), Packer(settings)
        self._interval_s = settings.burst_s or STEP_S
        self._step_bytes = USED_SHARE * rate_bit_s / 8 * self._interval_s
        self._bursts = settings.burst_s is not None
        ample = self._packer.satellites_for(self._step_bytes) >= FURTHER_FROM_SATELLITES
        self._further_share = FURTHER_SHARE * (ample and not self._bursts)
        self._turns = 1.05 if self._bursts or rate_bit_s >= EVERY_STEP_BIT_S else 1 / 3
        """Of a further anchor in a step, at most."""
        self._least_rows = LEAST_ROWS if self._bursts else self._packer.least_rows(self._step_bytes)
        self._first: int | None = None
        self._sent: dict[int, SentAnchor] = {}
        self._served = np.zeros(SATELLITE_SLOTS, bool)
        self._satellites = self._further_bytes = 0.0
        self._further_count = 0

    def earn(self, time_s: int) -> None:
        frame_bytes = self._packer.bytes_for(self._least_rows)
        most_bytes = max(1.25 * self._step_bytes, frame_bytes + min(self._step_bytes, frame_bytes))
        self.bucket.fill(time_s, most_bytes + self._further_bytes)

    def step(self, time_s: int, estimator: CarrierEstimator, anchors: Ints) -> list[bytes]:
        """``anchors`` are stations in order of worth, from the first anchor on."""
        first, *further = anchors.tolist()
        if first != self._first:
            self._first, self._sent = first, {}
        if (values := estimator.values(first)) is None:
            return []
        self._choose_satellites(values, bool(further))
        if (offer := self._offer(time_s, estimator, values)) is None:
            return []
        riders = self._riders(time_s, estimator, self._affordable(further))
        # What is put by for further anchors is lent to the first, if that would else have no frame.
        offers, bodies = self._within(
            self.bucket.credit_bytes - self._further_bytes, offer, riders, estimator
        )
        if not bodies:
            offers, bodies = self._within(self.bucket.credit_bytes, offer, [], estimator)
        for each in offers:
            each.sent.take(each.values, each.level_m, estimator.ephemeris)
            each.sent.turn_s = time_s
        return self.bucket.send(time_s, bodies)

    def _within(
        self, most_bytes: float, first: _Offer, riders: list[_Offer], estimator: CarrierEstimator
    ) -> tuple[list[_Offer], list[Carrier]]:
        """With as many of the first anchor's most urgent rows as fit; nothing if those are too few."""
        offers, order = [first, *riders], None
        # Packing is slow, so it starts from a guess.
        riders_bytes = sum(self._packer.bytes_for(len(each.level_m), further=True) for each in riders)
        count = math.floor(self._packer.satellites_for(most_bytes - riders_bytes) + 0.3)
        least = min(self._least_rows, len(first.level_m))
        count = min(max(count, least), len(first.level_m))
        while count >= least:
            if count < len(first.level_m):
                order = (
                    np.argsort(-_urgency(first, estimator.ephemeris), kind="stable")
                    if order is None
                    else order
                )
                offers[0] = first.rows(np.sort(order[:count]))
            bodies, size_bytes = self._packer.packed([each.block for each in offers])
            if size_bytes <= most_bytes:
                return offers, bodies
            count -= min(math.ceil((size_bytes - most_bytes) / _ROW_BYTES), max(count - least, 1))
        return [], []

    def _choose_satellites(self, values: AnchorValues, has_further: bool) -> None:
        own_bytes = self._step_bytes * (1 - self._further_share * has_further)
        most = min(
            max(round(TURNS * self._packer.satellites_for(own_bytes)), LEAST_SATELLITES), MOST_SATELLITES
        )
        sats = values.sats
        if len(sats) > most:
            rank_deg = values.elevation_deg + _SYSTEM_DEG[system_of(sats)] + _SERVED_DEG * self._served[sats]
            sats = sats[np.argsort(-rank_deg, kind="stable")[:most]]
        self._served[:] = False
        self._served[sats] = True
        self._satellites += (len(sats) - self._satellites) / (_SKY_STEPS if self._satellites else 1)

    def _offer(self, time_s: int, estimator: CarrierEstimator, values: AnchorValues) -> _Offer | None:
        further = values.station != self._first
        sent = self._sent.get(values.station) or self._sent.setdefault(
            values.station, SentAnchor(further, self._interval_s)
        )
        rows = sent.can_say(values)
        values = values.rows(rows[self._served[values.sats[rows]]])
        if len(values.sats) < LEAST_ROWS:
            return None
        level_m = values.value_m - estimator.switched_m[values.sats] * (not further)
        long_names = bool(estimator.name_is_ambiguous[values.sats].any())
        return _Offer(
            sent, values, level_m, sent.block(time_s, values, level_m, estimator.ephemeris, long_names)
        )

    def _affordable(self, further: list[int]) -> list[int]:
        """The further anchors that the rate can keep fresh. Their share of the credit is put by."""
        spare_bytes = self._step_bytes - self._packer.bytes_for(self._satellites)
        share_bytes = max(spare_bytes, self._further_share * self._step_bytes)
        block_bytes = self._packer.bytes_for(self._satellites, further=True)
        count = share_bytes / block_bytes * (1 if self._bursts else FURTHER_ROUND_S / STEP_S)
        # Users beside an anchor must fix anew when it comes or goes, so their number changes with reluctance.
        if not self._further_count - 0.3 < count < self._further_count + 1.2:
            self._further_count = math.floor(count)
        further = further[: self._further_count]
        # Beyond that, a further anchor gains less from more turns than the ionosphere does from their bytes.
        share_bytes = min(share_bytes, len(further) * block_bytes * self._turns)
        most_bytes = share_bytes + block_bytes * (not self._bursts)
        most_bytes = min(
            most_bytes, max(self.bucket.credit_bytes - self._packer.bytes_for(LEAST_ROWS + 1), 0)
        )
        self._further_bytes = min(self._further_bytes + share_bytes, most_bytes) if further else 0.0
        return further

    def _riders(self, time_s: int, estimator: CarrierEstimator, further: list[int]) -> list[_Offer]:
        """Those whose turn it is, as far as their credit goes."""
        riders = []
        for station in sorted(further, key=lambda each: self._sent[each].turn_s if each in self._sent else 0):
            if (values := estimator.values(station)) is None:
                continue
            size_bytes = self._packer.bytes_for(self._served[values.sats].sum(), further=True)
            if size_bytes > self._further_bytes:
                break
            if offer := self._offer(time_s, estimator, values):
                riders.append(offer)
                self._further_bytes -= size_bytes
        return riders


def _urgency(offer: _Offer, ephemeris: Ints) -> Floats:
    """What a user loses, as a variance, if a satellite waits another step."""
    sent, values = offer.sent, offer.values
    held_s = sent.epoch_s[0, values.sats]
    steps = (values.epoch_s - held_s) / STEP_S
    variance_m2 = sent.misses_m(values, offer.level_m)[0] ** 2
    variance_m2 += steps * values.sigma_m**2 / 2 + (steps * _USUAL_MISS_M) ** 2
    lacking = (held_s < values.since_s - 1) | (steps * STEP_S >= sent.valid_s / 2)
    lacking |= sent.ephemeris[values.sats] != ephemeris[values.sats]
    return np.asarray(np.where(lacking, 1, variance_m2) * np.sin(np.radians(values.elevation_deg)))
