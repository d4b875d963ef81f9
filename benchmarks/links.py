"""What the u-blox recordings get through each link, with lost frames, and with a radio that sleeps."""

import logging
import math

import numpy as np

from benchmarks.streams import streams_of
from benchmarks.tables import Rows, publish
from formats.message import scan
from formats.message.frames import Carrier, RangeCorrections
from generator.pseudoranges import open_signals
from generator.settings import Settings
from ionocast.evaluation.tables import percent
from ionocast.evaluation.trials import for_link
from ionocast.links.pacing import LINKS
from ionocast.links.radio import Radio
from ionocast.locating.locator import Locator
from tests import rovers
from tests.support import DATA

BY_LINK = {name: for_link(Settings(), link.within_dwell()) for name, link in LINKS.items()}
SLOW, BURSTS = Settings(rate_bit_s=12), [Settings(burst_s=period_s) for period_s in (60, 300)]
SETTINGS = list(dict.fromkeys([Settings(), SLOW, *BY_LINK.values(), *BURSTS]))
SEEDS, COLD_STARTS = 5, 4
LISTENING_SHARE = 0.1
KINDS = {RangeCorrections: "ranges", Carrier: "carrier"}


class Rover:
    def __init__(self, recording: rovers.Recording) -> None:
        self.recording, (observations, self.orbits) = recording, recording.read()
        self.signals = open_signals(observations, self.orbits)
        streams = streams_of(str(recording.stations.relative_to(DATA)), "", SETTINGS)
        self.frames = {each: scan(stream) for each, stream in zip(SETTINGS, streams, strict=True)}

    def arrivals(self, settings: Settings, radio: Radio) -> list[tuple[int, bytes]]:
        """A frame is fed before the first epoch that follows its arrival."""
        return [(math.floor(time_s), content) for time_s, content in radio.carry(self.frames[settings])]

    def track(self, arrivals: list[tuple[int, bytes]], from_s: float = 0):
        return Locator(None, arrivals).take(self.signals.rows(self.signals.time_s >= from_s), self.orbits)

    def error_m(self, settings: Settings, radio: Radio) -> float:
        return self.recording.score(self.track(self.arrivals(settings, radio))).rms_m


def groups_m(errors_m: list[float]) -> list[str]:
    return [f"{np.mean(errors_m[:6]):.3f}", f"{np.mean(errors_m[6:]):.3f}"]


def links(nine: list[Rover]) -> Rows:
    yield "`--link`", "bit/s", "Air time", "Beside the ionosphere", "Six with GPS", "Three with Galileo too"
    for name, settings in BY_LINK.items():
        link, frames = LINKS[name].within_dwell(), nine[0].frames[settings]
        air_s = sum(link.air_time_s(found.size) for found in frames)
        kinds = [title for kind, title in KINDS.items() if any(type(f.frame.body) is kind for f in frames)]
        yield (
            f"`{name}`",
            f"{settings.rate_bit_s:g}",
            f"{100 * air_s / (frames[-1].time_s - frames[0].time_s):.2f} %",
            ", ".join(kinds) or "nothing",
            *groups_m([rover.error_m(settings, Radio(link)) for rover in nine]),
        )


def losses(nine: list[Rover]) -> Rows:
    yield "Stream", "Six with GPS", "Three with Galileo too"
    for title, settings, loss_percent in (
        ("The default", Settings(), 0),
        ("`--rate 12`", SLOW, 0),
        ("The default, a fifth of the frames lost", Settings(), 20),
        ("`--rate 12`, a fifth lost", SLOW, 20),
    ):
        seeds = range(SEEDS if loss_percent else 1)
        runs_m = [
            [r.error_m(settings, Radio(loss_percent=loss_percent, seed=s)) for r in nine] for s in seeds
        ]
        yield title, *groups_m(np.mean(runs_m, axis=0))


def bursts(nine: list[Rover]) -> Rows:
    yield "`--burst-s`", "Epochs with ranges", "Six with GPS", "Three with Galileo too", "Cold start, s"
    rng = np.random.default_rng(0)
    for settings in BURSTS:
        shares, errors_m, waits_s = [], [], []
        for rover in nine:
            arrivals = rover.arrivals(settings, Radio(LINKS["lora"]))
            heard = [
                each for each in arrivals if each[0] % settings.burst_s < LISTENING_SHARE * settings.burst_s
            ]
            track, recording = rover.track(heard), rover.recording
            shares.append(np.mean(track.status[recording.scored(track.time_s)] == "ranges"))
            errors_m.append(recording.score(track).rms_m)
            for start_s in recording.scored_from_s + rng.uniform(0, settings.burst_s, COLD_STARTS):
                cold = rover.track([each for each in heard if start_s <= each[0] < start_s + 900], start_s)
                waits_s.append(cold.time_s[cold.status == "ranges"][0] - start_s)
        waits = f"{np.median(waits_s):.0f}, at most {max(waits_s):.0f}"
        yield settings.burst_s, percent(np.mean(shares)), *groups_m(errors_m), waits


def main() -> None:
    logging.disable(logging.WARNING)
    nine = [Rover(recording) for recording in rovers.recordings(DATA)]
    publish(links=links(nine), losses=losses(nine), bursts=bursts(nine))


if __name__ == "__main__":
    main()
