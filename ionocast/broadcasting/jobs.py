"""What a broadcast is asked to do, checked before anything is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from formats.config import Config, parse_config
from formats.errors import IonocastError, argument
from formats.files.detect import Kind, detect
from formats.files.overwriting import will_read, will_write
from formats.files.unpacking import PathLike, read_bytes
from formats.message import Found, read_key, scan
from generator.engine import STEP_S
from ionocast.broadcasting.files import is_watched
from ionocast.broadcasting.plan import LinkChoice, NetworkPlan, choose_link, choose_outputs, plan_network
from ionocast.broadcasting.recorder import RecordPlan
from ionocast.broadcasting.reenacting import reenact
from ionocast.links.endpoints import Endpoint
from ionocast.links.outputs import KEEP_ALIVE_S
from ionocast.links.pacing import Link, plan_rate, plan_stream

_SHORTEST_SPAN_S = 300


@dataclass(frozen=True)
class Job:
    link: Link
    content: NetworkPlan | list[Found]
    air_time: str
    outputs: list[Endpoint]
    keep_alive_s: float
    status_file: Path | None
    record: RecordPlan | None

    @property
    def recorded(self) -> bool:
        return isinstance(self.content, list) or self.content.recorded


@dataclass(frozen=True, kw_only=True)
class Request:
    """The caller's arguments. They replace the TOML file's values, each time that it is read."""

    source: Path
    to: str | Sequence[str] = ()
    link: LinkChoice = None
    dtr: bool = False
    state: PathLike | None = None
    key: bytes | None = None
    status_file: PathLike | None = None
    keep_alive_s: float | None = None
    log_file: PathLike | None = None
    key_file: PathLike | None = None
    record: PathLike | None = None
    record_by: str | None = None
    record_limit_mb: float | None = None

    def job(self) -> Job:
        if self.source.is_dir():
            content, kind = reenact(self.source, self.key or read_key(None)), Kind.STREAM
        else:
            kind = detect(content := read_bytes(self.source))
        planned: NetworkPlan | list[Found]
        if kind in (Kind.CONFIG, Kind.TEXT, Kind.TABLE) or self.source.suffix.lower() == ".toml":
            config = parse_config(content, self.source)
            link, planned, air_time = self._network(config)
        else:
            config = Config()
            link, planned, air_time = self._replay(content, kind)

        addresses, folder = ([self.to] if isinstance(self.to, str) else self.to), Path()
        if not addresses:
            addresses, folder = config.link.get("to", ()), self.source.parent
        login = dict(config.caster)
        if "ca_file" in login:
            login["ca_file"] = (self.source.parent / login["ca_file"]).absolute()
        outputs = choose_outputs(addresses, folder, link, self.dtr or config.link.get("dtr", False), login)
        keep_alive_s = (
            config.link.get("keep_alive_s", KEEP_ALIVE_S) if self.keep_alive_s is None else self.keep_alive_s
        )
        if keep_alive_s != 0 and not 1 <= keep_alive_s <= 3600:
            raise IonocastError(
                f"a keep-alive interval of {keep_alive_s:g} s is out of range; give 1 to 3600, or 0"
            )
        in_file = self.source.parent / config.top["status"] if "status" in config.top else None
        status_file = Path(self.status_file) if self.status_file else in_file
        job = Job(link, planned, air_time, outputs, keep_alive_s, status_file, self._record(config))
        self._declare_files(job, config)
        return job

    def _record(self, config: Config) -> RecordPlan | None:
        top = config.top
        given = {
            "by": top.get("record_by") if self.record_by is None else self.record_by,
            "limit_mb": top.get("record_limit_mb") if self.record_limit_mb is None else self.record_limit_mb,
        }
        options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        if self.record and not config.stations:
            raise IonocastError(f"{self.source} lists no stations to record; leave out {argument('record')}")
        if self.record or "record" in top:
            return RecordPlan(Path(self.record or self.source.parent / top["record"]), **options)
        if options:
            raise IonocastError(f"name the folder to record in, with {argument('record')}")
        return None

    def _network(self, config: Config) -> tuple[Link, NetworkPlan, str]:
        try:
            link = choose_link(config.link, self.link)
        except IonocastError as error:
            raise IonocastError(f"{self.source}, [link]: {error}" if not self.link else str(error)) from None
        plan = plan_network(config, self.source, link, key=self.key, state=self.state)
        return link, plan, plan_rate(link, plan.settings.rate_bit_s, plan.settings.frame_bytes)

    def _replay(self, content: bytes, kind: Kind) -> tuple[Link, list[Found], str]:
        if not (frames := scan(content)):
            raise IonocastError(
                f"{self.source} is {kind.phrase}, with no ionocast frame in it; give a stream from "
                "`ionocast generate`, or a TOML file that lists the stations"
            )
        if self.state or (self.key and not self.source.is_dir()):
            raise IonocastError(
                f"{self.source} is sent as it is; give the state or the key to `ionocast generate`"
            )
        link = choose_link({}, self.link)
        # Where the stamps go back, as in joined streams, a replay carries straight on.
        times_s = [0, *accumulate(max(new.time_s - old.time_s, 0) for old, new in pairwise(frames))]
        span_s = max(times_s[-1] + STEP_S, _SHORTEST_SPAN_S)
        return link, frames, plan_stream(link, times_s, [frame.size for frame in frames], span_s)

    def _declare_files(self, job: Job, config: Config) -> None:
        """Tell the guard against overwriting of the files that are opened later, or in other ways."""
        beside = [
            config.stream.get("key_file"),
            *(each.get("ca_file") for each in (config.caster, *config.stations)),
        ]
        will_read(self.key_file, *(self.source.parent / name for name in beside if name))
        outputs = [*_paths(job.outputs), job.status_file, self.log_file]
        if isinstance(plan := job.content, NetworkPlan):
            will_read(*plan.files, *_paths([station.endpoint for station in plan.stations]))
            outputs.append(plan.state)
            for path in filter(None, outputs):
                if is_watched(Path(path), plan.files):
                    raise IonocastError(
                        f"{path} would lie among the inputs that files names; put it elsewhere"
                    )
        if self.source.is_dir():
            will_read(*self.source.rglob("*"))
        will_write(*outputs)


def _paths(endpoints: list[Endpoint]) -> list[Path]:
    return [Path(endpoint.path) for endpoint in endpoints if endpoint.kind == "file"]
