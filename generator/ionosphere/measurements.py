"""How phase increments and code enter the filter. Arrays are (satellite, station) unless they say so."""

import numpy as np

from formats.arrays import Bools, Floats
from formats.gnss.satellites import GLONASS, SYSTEMS, system_of
from generator.geometry import LookAngles, mapping_factor
from generator.groups import LEAST_ROWS, SIGMAS_PER_MEDIAN
from generator.ionosphere.biases import Code
from generator.ionosphere.filter import Filter
from generator.ionosphere.gaussian import GATE_SIGMAS, Equations, Shift
from generator.ionosphere.model import Features
from generator.ionosphere.prior import F_LAYER
from generator.ionosphere.tracks import LONGEST_INCREMENT_S, Epoch, LatestRows

# Limits on a phase increment's surprise. They are wide, since the ionosphere's tails are far from Gaussian.
AGAINST_OTHERS_SIGMAS = 7.0
AGAINST_PAST_SIGMAS = 15.0
LOST_BIAS_TECU = 30.0  # on a quiet day, no error of the ionosphere moves most of a receiver's code so far
LEAST_VTEC_TECU = 0.5
UNKNOWN_VTEC_TECU = 40.0  # the sigma of vertical TEC anywhere, at any time
USUAL_ROW_S = 30  # the sampling for which the prior gives the noise of code


class Measurements:
    """One epoch for the filter: call ``use_phase``, which moves it on, first, and ``finish`` last."""

    def __init__(self, kalman: Filter, epoch: Epoch, time_s: int) -> None:
        self._kalman, self._epoch, self._time_s = kalman, epoch, time_s
        kalman.admit_satellites(epoch.sats, time_s)
        self._blocks = kalman.blocks(epoch.sats)
        self._late_min = np.where(epoch.fresh, epoch.now["time_s"] - time_s, 0) / 60
        self._now = self._features(epoch.now, self._late_min)
        self._sine = np.sin(np.radians(np.maximum(epoch.now["elevation_deg"], kalman.prior.mask_deg)))

    def _features(self, track: LatestRows, late_min: Floats) -> Features:
        model, look = self._kalman.model, LookAngles(track["azimuth_deg"], track["elevation_deg"])
        return model.features(model.places, look, late_min)

    def use_phase(self, trusted: Bools) -> Bools:
        """Returns the increments that look like slips, whether their station is trusted or not."""
        kalman, epoch, now = self._kalman, self._epoch, self._now
        step_s = self._time_s - kalman.time_s
        continued = epoch.continued & (step_s <= LONGEST_INCREMENT_S)
        earlier_min = np.where(continued, epoch.before["time_s"] - kalman.time_s, 0) / 60
        before = self._features(epoch.before, earlier_min)
        # Where the latest phase puts each ray, if the filter's past estimate stands.
        carried_tecu = kalman.expected_tecu(before, self._blocks)
        carried_tecu += epoch.now["phase_tecu"] - epoch.before["phase_tecu"]
        miss_tecu = np.where(continued, carried_tecu - kalman.expected_tecu(now, self._blocks, step_s), 0)
        noise_tecu, quiet_miss_tecu = self._phase_sizes_tecu(step_s, earlier_min)
        surprise = miss_tecu / quiet_miss_tecu

        usual = kalman.activity.wave_scale(epoch.sats)[:, None]
        slipped, limit = _against_others(surprise, continued, usual), AGAINST_PAST_SIGMAS * usual
        believed = continued & trusted & ~slipped
        # A wild increment is left out, but it raises the activity, so a storm's next one is believed.
        kalman.activity.learn(epoch.sats, np.clip(surprise, -limit, limit), believed, step_s / 60)
        used = believed & (np.abs(surprise) <= limit)
        weight = used / (noise_tecu * kalman.activity.wave_scale(epoch.sats)[:, None])
        if step_s <= LONGEST_INCREMENT_S:
            revision = self._advance_with_increments(before, miss_tecu, weight)
            self._sum_revisions(now.times(revision.shared, revision.own[self._blocks]), carried_tecu, weight)
        else:
            kalman.skip_to(self._time_s)
        self._after_phase_tecu = self._expected_tecu()
        return slipped

    def _expected_tecu(self) -> Floats:
        return self._kalman.expected_tecu(self._now, self._blocks)

    def _sum_revisions(self, revised_tecu: Floats, carried_tecu: Floats, weight: Floats) -> None:
        """What the filter leaves of an increment counts as a revision too, or it would add up over a pass."""
        limit_tecu = GATE_SIGMAS / np.where(weight > 0, weight, np.inf)
        left_tecu = np.clip(self._expected_tecu() - carried_tecu - revised_tecu, -limit_tecu, limit_tecu)
        self._kalman.revisions.add(self._epoch.sats, revised_tecu + left_tecu, self._epoch.fresh)

    def finish(self) -> None:
        """No time has passed since the phase, so all that changed after it is a revision."""
        revised_tecu = self._expected_tecu() - self._after_phase_tecu
        self._kalman.revisions.add(self._epoch.sats, revised_tecu, self._epoch.fresh)

    def _phase_sizes_tecu(self, step_s: float, earlier_min: Floats) -> tuple[Floats, Floats]:
        """On a quiet day: the noise of each increment, and how far it misses the prediction in all."""
        prior = self._kalman.prior
        # A row off the filter's time is reached along the rates, which is less exact.
        span_min = np.sqrt(max(step_s / 60, 1)) + np.abs(self._late_min) + np.abs(earlier_min)
        waves_tecu = prior.innovation_tecu * self._now.mapping * span_min
        receiver_tecu = prior.phase_tecu / self._sine**prior.phase_power * span_min
        noise_tecu = np.hypot(receiver_tecu, waves_tecu * self._kalman.model.unresolved_share)
        return noise_tecu, np.hypot(noise_tecu, waves_tecu)

    def _advance_with_increments(self, before: Features, miss_tecu: Floats, weight: Floats) -> Shift:
        """``weight`` is one over each increment's noise, and 0 for those that are left out."""
        now, patterns = self._now, self._kalman.model.patterns
        parts = [now.layers, now.own, before.layers, before.own, miss_tecu[..., None]]
        if len(patterns) > patterns.shape[1]:
            # Many stations say no more than a few smooth patterns over the network can hold.
            mixes = np.linalg.qr(patterns * (weight * now.mapping)[..., None])[0]
            mixes = (mixes * weight[..., None]).transpose(0, 2, 1)
            parts = [mixes @ part for part in parts]
        else:
            parts = [weight[..., None] * part for part in parts]
        layers, own, earlier_layers, earlier_own, miss = map(self._by_block, parts)
        earlier = Equations(earlier_layers, earlier_own)
        return self._kalman.advance(self._time_s, Equations(layers, own), earlier, miss[..., 0])

    def _by_block(self, by_satellite: Floats) -> Floats:
        """In the order of the filter's blocks, with zeros for those that are not in this epoch."""
        spread = np.zeros((len(self._kalman.sats), *by_satellite.shape[1:]))
        spread[self._blocks] = by_satellite
        return spread

    def use_code(self, trusted: Bools, behind_tecu: Floats) -> None:
        """``behind_tecu`` is how much each code has yet to catch up with its phase."""
        kalman, track, now = self._kalman, self._epoch.now, self._now
        used = self._epoch.has_code & trusted
        if not used.any():
            return
        row, station = np.nonzero(used)
        excess_tecu = track["phase_tecu"] + track.offset_tecu() + behind_tecu - self._expected_tecu()
        code = Code(
            station=station,
            sat=self._epoch.sats[row],
            pair=track["code_pair"][used].astype(np.int64),
            stated_tecu=track["bias_tecu"][used],
            stated_sigma_tecu=track["bias_sigma_tecu"][used],
            excess_tecu=excess_tecu[used],
        )
        biases = np.array(kalman.biases.rows_for(code, LOST_BIAS_TECU * max(kalman.activity.level, 1)))
        miss_tecu = code.excess_tecu - kalman.biases.values_tecu()[biases].sum(axis=0)
        weight = 1 / self._code_sigma_tecu()[used]

        # A block's rows are its satellite's stations, less those that give no code at all.
        at = self._blocks[row], np.unique(station, return_inverse=True)[1]
        shape = len(kalman.sats), at[1].max() + 1
        rows = Equations(
            np.zeros((*shape, len(kalman.gaussian.mean))), np.zeros((*shape, kalman.model.own_states))
        )
        rows.shared[*at, : kalman.model.layer_states] = now.layers[used] * weight[:, None]
        rows.shared[*at, kalman.biases.start + biases] = weight
        rows.own[at] = now.own[used] * weight[:, None]
        innovation = np.zeros(shape)
        innovation[at] = miss_tecu * weight
        kalman.gaussian.update(rows, innovation)
        kalman.biases.doubt()

    def _code_sigma_tecu(self) -> Floats:
        prior, count = self._kalman.prior, np.maximum(self._epoch.now["offset_count"], 1)
        sigma_tecu = prior.code_tecu / self._sine**prior.code_power
        sigma_tecu *= np.sqrt(np.maximum(prior.code_interval_s / USUAL_ROW_S / count, 1))
        # Each receiver delays each GLONASS channel by its own amount, which no state follows.
        is_glonass = system_of(self._epoch.sats)[:, None] == GLONASS
        return np.asarray(sigma_tecu * np.where(is_glonass, prior.glonass_code_factor, 1))

    def keep_topside(self) -> None:
        """Over a small network the upper shell is hard to tell from the receivers' biases, and can sink."""
        kalman = self._kalman
        model, prior = kalman.model, kalman.prior
        vtec_tecu = max(kalman.central_vtec_tecu(), prior.level_floor_tecu)
        # In units of the vertical TEC: what each state adds to the upper shell beyond its least share.
        least_share = prior.least_upper_share * model.upper_density
        surplus = (model.central[-1] / least_share - model.central.sum(axis=0)) / vtec_tecu
        short = -surplus @ np.r_[1, kalman.gaussian.mean[: model.layer_states : 2]]
        if short > 0:
            kalman.gaussian.update_shared(np.kron(surplus[1:], [1, 0]), short)  # values, not their rates

    def keep_positive(self) -> None:
        """That TEC cannot be negative is knowledge too: it lifts a level that has sunk too far."""
        kalman, now = self._kalman, self._now
        least_tecu = LEAST_VTEC_TECU * now.mapping
        short = np.where(self._epoch.fresh, 1 - self._expected_tecu() / least_tecu, 0)
        row, station = np.unravel_index(np.argmax(short), short.shape)
        if short[row, station] > 0:
            chosen = (np.arange(len(kalman.sats)) == self._blocks[row])[:, None]
            weight = chosen[..., None] / least_tecu[row, station]
            rows = Equations(weight * now.layers[row, station], weight * now.own[row, station])
            kalman.gaussian.update(rows, chosen * short[row, station])


def rough_vtec_tecu(epoch: Epoch) -> tuple[float, float]:
    """Vertical TEC and its sigma from one epoch's code alone: its slope against the mapping factor."""
    track, used = epoch.now, epoch.has_code
    row, station = np.nonzero(used)
    code_tecu = (track["phase_tecu"] + track.offset_tecu() - track["bias_tecu"])[used]
    mapping = mapping_factor(track["elevation_deg"][used], F_LAYER.height_km)
    # 3 TECU is the vertical error of one thin shell.
    weight = 1 / (track["bias_sigma_tecu"][used] ** 2 + (3 * mapping) ** 2)
    # Each receiver has a bias of its own for each system.
    group = np.unique(station * len(SYSTEMS) + system_of(epoch.sats[row]), return_inverse=True)[1]
    apart = mapping - (np.bincount(group, weight * mapping) / np.bincount(group, weight))[group]
    information = weight @ apart**2 + UNKNOWN_VTEC_TECU**-2
    return float(weight * apart @ code_tecu / information), float(information**-0.5)


def masked_median(values: Floats, valid: Bools, axis: int) -> Floats:
    """The median of the valid values along an axis, which is kept; 0 where there are none."""
    count = valid.sum(axis=axis, keepdims=True)
    ordered = np.sort(np.where(valid, values, np.finfo(float).max / 4), axis=axis)
    middles = (np.take_along_axis(ordered, np.maximum(i, 0), axis) for i in ((count - 1) // 2, count // 2))
    return np.where(count > 0, sum(middles) / 2, 0)


def _against_others(surprise: Floats, valid: Bools, usual: Floats) -> Bools:
    """The ionosphere changes a satellite's rays alike at neighbouring stations; a slip changes one."""
    apart = np.abs(surprise - masked_median(surprise, valid, 1))
    spread = np.maximum(SIGMAS_PER_MEDIAN * masked_median(apart, valid, 1), usual)
    has_majority = valid.sum(axis=1, keepdims=True) >= LEAST_ROWS
    return np.asarray(valid & has_majority & (apart > AGAINST_OTHERS_SIGMAS * spread))
