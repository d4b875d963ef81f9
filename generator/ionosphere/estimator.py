"""The estimator as a whole: it admits stations, and steps the filter with those that it believes."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formats.arrays import Bools
from formats.errors import notes
from formats.gnss.time import iso_time
from generator.groups import grown
from generator.ionosphere.filter import Filter
from generator.ionosphere.forecast import Forecast
from generator.ionosphere.lags import CodeLags
from generator.ionosphere.measurements import Measurements, rough_vtec_tecu
from generator.ionosphere.migration import migrated
from generator.ionosphere.prior import Prior
from generator.ionosphere.roster import Roster
from generator.ionosphere.tracks import Tracks
from generator.network import spread_out
from generator.orbits import Orbits
from generator.quality.ledger import Ledger
from generator.series import SlantTec

QUIET_UPDATE_S, DISTURBED_UPDATE_S = 120, 60
DISTURBED_POWER = 1.5  # mean squared innovations, in units of a quiet day's
FORGET_S = 3 * 3600  # after so long a gap, the old ionosphere is a worse start than a rough fit to code
SILENCE_S = 150  # a quiet update and one step: with no data for longer, nothing is sent
RETIRE_S = 3600
"""A station unheard for so long, while others are heard, no longer counts for the area or for sigma."""
SPARE_CODE_STATIONS = 2
"""So many may fall silent before the code stations are chosen anew, which costs their learned biases."""


class Estimator:
    def __init__(self, prior: Prior | None = None, ledger: Ledger | None = None) -> None:
        self.roster, self._ledger = Roster(), ledger or Ledger()
        self.used: list[str] = []
        """The stations in the latest update."""
        self._prior = prior or Prior()
        self._tracks, self._lags = Tracks(), CodeLags()
        self._filter: Filter | None = None
        self._forecast: Forecast | None = None

    @property
    def _update_s(self) -> int:
        """On a quiet day, more frequent updates gain next to nothing."""
        disturbed = self._filter and self._filter.activity.sky_power > DISTURBED_POWER
        return DISTURBED_UPDATE_S if disturbed else QUIET_UPDATE_S

    def step(self, time_s: int, chunks: Sequence[SlantTec], orbits: Orbits) -> Forecast | None:
        """Take in rows up to ``time_s``. There is no forecast before the first data, or after a silence."""
        chunks = sorted((chunk for chunk in chunks if len(chunk.time_s)), key=lambda chunk: chunk.station)
        if chunks:
            self._admit(chunks, time_s)
            self._tracks.add([self.roster.columns[chunk.station] for chunk in chunks], chunks)
        if self._filter and time_s // self._update_s > self._filter.time_s // self._update_s:
            try:
                self._update(self._filter, time_s, orbits)
            except np.linalg.LinAlgError:
                notes.warning(
                    f"at {iso_time(time_s)} the data broke the estimator's arithmetic; starting afresh"
                )
                self._filter, self._forecast = Filter(self.roster.units(), time_s, self._prior), None
        if self._forecast and time_s - self._forecast.measured_s > SILENCE_S:
            self._forecast = None
        return self._forecast

    def forget(self, stations: Collection[str]) -> None:
        """For stations that turn out bad. All that was learned may be theirs, so the filter starts afresh."""
        bad = np.array([name in stations for name in self.roster.columns], bool)
        if self._filter and bad.any():
            self._tracks.clear(bad)
            self._lags.rays[:, bad] = 0
            self._filter = Filter(self.roster.units(), self._filter.time_s, self._prior)
            self._filter.revisions.run += 1
            self._forecast, self.used = None, []

    def _admit(self, chunks: Sequence[SlantTec], time_s: int) -> None:
        """Fit the model to the network anew if a station has come, moved or gone."""
        retired = self.roster.records["unused_s"] >= RETIRE_S
        if retired.any():
            self._retire(retired, time_s)
        elif not any(map(self.roster.is_news, chunks)):
            return
        self.roster.enter(chunks)
        self._lags.rays = grown(self._lags.rays, len(self.roster.columns), axis=1)
        if self._filter is None:
            self._filter = Filter(self.roster.units(), time_s - self._update_s, self._prior)
        else:
            self._filter.move_to(self.roster.units(), self._forecast.rays if self._forecast else None)
        self._forecast = None

    def _retire(self, retired: Bools, time_s: int) -> None:
        assert self._filter
        names = ", ".join(self.roster.names(retired))
        notes.info(f"from {iso_time(time_s)} the area is drawn without {names}: no data")
        self.roster.keep(~retired)
        self._tracks.keep(np.flatnonzero(~retired))
        self._lags.rays = self._lags.rays[:, ~retired]
        self._filter.biases.keep_receivers(~retired)
        if retired.all():  # another network, under another sky
            self._filter.start_afresh(self._filter.time_s)
            self._forecast = None

    def _update(self, kalman: Filter, time_s: int, orbits: Orbits) -> None:
        epoch, stations = self._tracks.close_epoch(time_s, self._prior.mask_deg), self.roster.records
        heard = epoch.fresh.any(axis=0)
        if not heard.any():
            self.used = []
            return
        if not len(kalman.sats) or time_s - kalman.time_s > FORGET_S:
            kalman.start_afresh(time_s - self._update_s, *rough_vtec_tecu(epoch))
        step_min, interval_s = (time_s - kalman.time_s) / 60, self._prior.code_interval_s
        code_due = time_s // interval_s > kalman.time_s // interval_s or not len(kalman.biases.records)

        measurements = Measurements(kalman, epoch, time_s)
        slipped = measurements.use_phase(~stations["in_burst"])
        self.roster.screen_slips(epoch, slipped, step_min, time_s, self._ledger)
        trusted = heard & ~stations["in_burst"]
        stations["unused_s"] = np.where(heard, 0, stations["unused_s"] + self._update_s)
        if code_due:
            jumped = self.roster.screen_code(epoch, time_s, self._ledger)
            kalman.biases.forget_receivers(np.flatnonzero(jumped))
            behind_tecu = self._lags.behind_tecu(epoch, trusted & ~jumped, interval_s)
            measurements.use_code(self._code_stations(kalman, trusted) & ~jumped, behind_tecu)
            self._tracks.settle_code(jumped)
        measurements.keep_topside()
        measurements.keep_positive()
        measurements.finish()

        if code_due:
            kalman.repairs.review(kalman.biases, kalman.sats, kalman.central_vtec_tecu(), time_s, orbits)
        self.used = self.roster.names(trusted)
        kalman.activity.follow_level(kalman.central_vtec_tecu(), step_min)
        self._forecast = Forecast(kalman, epoch, trusted, self._update_s) if trusted.any() else None

    def _code_stations(self, kalman: Filter, trusted: Bools) -> Bools:
        """Code only gives the level, so a few stations far apart are enough. Silent ones are replaced."""
        most, gives_code = self._prior.code_stations, self.roster.records["gives_code"]
        if (gives_code & trusted).sum() < min(trusted.sum(), most - SPARE_CODE_STATIONS):
            columns = np.flatnonzero(trusted)
            gives_code[:] = False
            gives_code[columns[spread_out(kalman.model.stations[columns], most)]] = True
            if len(trusted) > most:
                kalman.biases.forget_receivers(np.flatnonzero(~gives_code))
        return np.asarray(gives_code & trusted)

    def state(self) -> dict[str, NDArray[Any]]:
        learned = self._filter.state() if self._filter else {}
        stations = self.roster.state() | self._tracks.state() | self._lags.state()
        return stations | {f"filter_{k}": a for k, a in learned.items()}

    def restore(self, state: dict[str, NDArray[Any]]) -> None:
        state = migrated(state, self._prior)
        self.roster.restore(state)
        self._tracks.restore(state, len(self.roster.columns))
        self._lags.restore(state, len(self.roster.columns))
        if self.roster.columns:
            self._filter = Filter(self.roster.units(), 0, self._prior)
            learned = {k.removeprefix("filter_"): a for k, a in state.items() if k.startswith("filter_")}
            if not self._filter.restore(learned):
                notes.info(
                    "the state is from another version of the estimator; only its code biases are kept"
                )
