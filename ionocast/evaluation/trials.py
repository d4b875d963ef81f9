"""What the same receiver would get over slower links, from one base, or with a station lost.

Each trial generates a stream, so all are run on a part of the span: where uncorrected fixes are worst.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from formats.arrays import rms
from formats.errors import IonocastError, notes, unheard
from formats.gnss.satellites import SYSTEMS, system_of
from formats.gnss.time import HOUR_S
from formats.message import scan
from generator.engine import replay_many
from generator.settings import Settings
from generator.slant import SlantTec
from ionocast.comparison.spans import Span
from ionocast.evaluation.dstec import dstec_tecu
from ionocast.evaluation.scores import Trial
from ionocast.evaluation.scoring import Outcome, site_errors_m
from ionocast.evaluation.sentences import best_row
from ionocast.evaluation.site import Site
from ionocast.evaluation.tracks import Replay
from ionocast.links.pacing import LINKS, Link, capacity_bit_s, plan_stream, starts_s
from ionocast.links.rates import fitting_rate_bit_s
from ionocast.progress import progress

MOST_LOSSES = 2
"""The nearest stations. The loss of a farther one hardly shows at the receiver."""
_SPAN_S = 0.75 * HOUR_S, 3 * HOUR_S  # a quarter of what is scored, within these
_LEAST_COVER = 0.9
_HARDLY_SMALLER = 0.9


def for_link(settings: Settings, link: Link) -> Settings:
    settings = replace(settings, max_frame_bytes=min(settings.frame_bytes, link.packet_bytes))
    return replace(settings, rate_bit_s=fitting_rate_bit_s(link, settings))


def carried(stream: bytes, link: Link | None, *, must_fit: bool = False) -> bytes:
    """Less the frames that would wait too long for the link."""
    frames = sorted(scan(stream), key=lambda frame: frame.time_s) if link else []
    if link is None or not frames:
        return stream
    times_s, sizes_bytes = [frame.time_s for frame in frames], [frame.size for frame in frames]
    if must_fit:
        notes.info(plan_stream(link, times_s, sizes_bytes, max(times_s[-1] - times_s[0], 1)))
    starts = starts_s(link, times_s, sizes_bytes)
    return b"".join(frame.content for frame, at_s in zip(frames, starts, strict=True) if at_s is not None)


def _slowest_first() -> list[Link]:
    links = [link.within_dwell() for link in LINKS.values()]
    return sorted(
        links, key=lambda link: capacity_bit_s(link, min(link.packet_bytes, Settings().frame_bytes))
    )


def trials(site: Site, outcome: Outcome, settings: Settings, network: Sequence[SlantTec]) -> list[Trial]:
    """The first has the settings and the stations as they are. ``network`` has the nearest station first."""
    if not len(outcome.errors.fix_time_s):
        return []
    span = _hardest_span(outcome)
    fed = Span(span.start_s - min(span.end_s - span.start_s, HOUR_S), span.end_s)
    if site.conditions.rover:  # it gets a stream that is already running
        fed = Span(max(site.user.signals.time_s[0], fed.start_s) - HOUR_S / 2, span.end_s)
    network = [own for series in network if len((own := series.rows(fed.holds(series.time_s))).sat)]
    if not network:
        return []
    site = replace(
        site, user=replace(site.user, signals=site.user.signals.rows(fed.holds(site.user.signals.time_s)))
    )
    systems = [SYSTEMS.index(letter) for letter in outcome.score.headline.systems]
    model, times_s = (
        best_row([outcome.score]),
        outcome.errors.fix_time_s[span.holds(outcome.errors.fix_time_s)],
    )

    def judged(stream: bytes, link: Link | None = site.conditions.link) -> Trial:
        stream = carried(stream, link)
        replay = Replay(stream, settings.key, link)
        whole = site.user.tracks(replay, systems, [model])[model]
        track = whole.rows(np.isin(whole.time_s, times_s))
        serves = len(track) and np.mean(np.isin(track.status, ("ionosphere", "ranges"))) >= _LEAST_COVER
        error_m = np.linalg.norm(site_errors_m(site, model, track.time_s, track.position_ecef_m), axis=1)
        return Trial(
            span_s=span,
            rate_bit_s=8 * len(stream) / max(span.end_s - min(each.time_s[0] for each in network), 1),
            position_rms_m=rms(error_m) if serves else None,
            dstec_rms_tecu=_dstec_rms_tecu(site, replay, systems, span),
        )

    links = _links_to_try(settings)
    lost = network[:MOST_LOSSES] if len(network) > 1 else []
    orbits = site.conditions.orbits
    with unheard(), progress("Trying other links and stations", 2 + len(lost)) as advance:
        distinct = list(dict.fromkeys([settings, *links.values()]))
        streams = dict(zip(distinct, replay_many(distinct, orbits, network), strict=True))
        done = [judged(streams[settings])]
        done += [replace(judged(streams[own], link), link=link.name) for link, own in links.items()]
        advance(1)
        alone = {}
        for gone in lost:
            rest = [series for series in network if series is not gone]
            trial = judged(replay_many([_anchored(settings, rest)], orbits, rest)[0])
            done.append(replace(trial, without=gone.station))
            alone[rest[0].station] = trial if len(rest) == 1 else None
            advance(1)
        if lost:
            base = [each for each in network if each.station == outcome.score.dgps_best_station] or network[
                :1
            ]
            one = alone.get(base[0].station) or judged(
                replay_many([_anchored(settings, base)], orbits, base)[0]
            )
            done.append(replace(one, alone=base[0].station))
    return done


def _anchored(settings: Settings, network: Sequence[SlantTec]) -> Settings:
    """The chosen anchor may be the station that is lost."""
    kept = settings.anchor in (None, *(series.station for series in network))
    return settings if kept else replace(settings, anchor=None)


def _links_to_try(settings: Settings) -> dict[Link, Settings]:
    """Slowest first, up to the first that carries the whole rate."""
    links: dict[Link, Settings] = {}
    for link in _slowest_first():
        with suppress(IonocastError):  # its packets are too small for signed frames
            own = for_link(settings, link)
            is_whole = own.rate_bit_s == settings.rate_bit_s
            links[link] = (
                settings if is_whole and own.frame_bytes > _HARDLY_SMALLER * settings.frame_bytes else own
            )
            if is_whole:
                break
    return links


def _hardest_span(outcome: Outcome) -> Span:
    """Of the spans of a trial's length, the one in which uncorrected fixes are worst."""
    time_s = outcome.errors.fix_time_s
    length_s = float(np.clip(np.ptp(time_s) / 4, *_SPAN_S))
    if np.ptp(time_s) <= length_s or "none" not in outcome.errors.east_north_up_m:
        return Span(float(max(time_s[0], time_s[-1] - length_s)), float(time_s[-1]))
    summed_m = np.cumsum(np.nan_to_num(np.linalg.norm(outcome.errors.east_north_up_m["none"], axis=1)))
    first = np.flatnonzero(time_s + length_s <= time_s[-1])
    last = np.searchsorted(time_s, time_s[first] + length_s, "right") - 1
    worst = np.argmax(summed_m[last] - summed_m[first])
    return Span(float(time_s[first[worst]]), float(time_s[last[worst]]))


def _dstec_rms_tecu(site: Site, replay: Replay, systems: list[int], span: Span) -> float | None:
    if site.series is None or site.phase is None:
        return None
    rows = span.holds(site.series.time_s) & np.isin(system_of(site.series.sat), systems)
    if not rows.any():
        return None
    error_tecu = rms(dstec_tecu(site.series.rows(rows), replay.delay(site.phase.rays.pick(rows)).stec_tecu))
    return error_tecu if np.isfinite(error_tecu) else None
