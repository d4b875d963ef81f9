"""The conformance vectors: exchanges of the bench's line protocol, in named cases. See docs/testing.md."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from formats.errors import IonocastError

FOLDER = Path(__file__).parent
PROTOCOL = 1
FEATURES = (
    "events",
    "counters",
    "klobuchar",
    "carrier",
    "harmonics",
    "arcs",
    "auth",
    "default-table",
    "ranges",
    "phase",
    "epoch",
    "carrier-phase",
    "burst",
    "helpers",
)
HELPER_VERBS = ("time", "turns", "look", "satellite", "ubx", "names")
FEED_BYTES = 64

_NUMBER, _HEX = r" -?\d{1,10}", rf" (?:[0-9a-f]{{2}}){{1,{FEED_BYTES}}}"
_RESULT = _NUMBER * 5
_FORMS = {
    "init": (_NUMBER, ""),
    "key": (_HEX, _NUMBER),
    "feed": (_NUMBER + _HEX, f"(?:{_NUMBER})*"),
    "delay": (_NUMBER * 8, _RESULT),
    "epoch": (_NUMBER * 8, _RESULT),
    "phase": (_NUMBER * 8, _RESULT + _NUMBER),
    "range": (_NUMBER * 9, _RESULT),
    "klobuchar": (_NUMBER * 16, _RESULT),
    "carrier": (_NUMBER * 3, _RESULT),
    "counters": ("", _NUMBER * 4),
    "carrier-phase": (_NUMBER * 8, _NUMBER * 11),
    "place": (_NUMBER * 2, ""),
    "burst": (_NUMBER, _NUMBER * 3),
    "time": (_NUMBER * 2, _NUMBER),
    "turns": (_NUMBER, _NUMBER),
    "look": (_NUMBER * 2, _NUMBER * 2),
    "satellite": (_NUMBER * 2, _NUMBER),
    "ubx": (_NUMBER * 2, _NUMBER),
    "names": (_NUMBER * 2, _NUMBER * 2),
}
_STEP = re.compile("|".join(f"{verb}{given} ={reply}" for verb, (given, reply) in _FORMS.items()), re.ASCII)


class Exchange(NamedTuple):
    command: str
    reply: tuple[int, ...]
    remark: str = ""
    """The last comment above it."""
    line: int = 0

    @property
    def verb(self) -> str:
        return self.command.partition(" ")[0]


@dataclass
class Case:
    """A device takes part if it has every feature in ``needs`` and none in ``lacks``."""

    group: str
    name: str
    needs: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    steps: list[Exchange] = field(default_factory=list)


def command(verb: str, *numbers: int) -> str:
    return " ".join([verb, *map(str, numbers)])


def feed_commands(content: bytes, now_s: int) -> list[str]:
    return [
        f"feed {now_s} {content[at : at + FEED_BYTES].hex()}" for at in range(0, len(content), FEED_BYTES)
    ]


def shipped_cases() -> list[Case]:
    return [case for path in sorted(FOLDER.glob("*.txt")) for case in read_cases(path)]


def read_cases(path: Path) -> list[Case]:
    cases: list[Case] = []
    remark = ""
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for number, text in enumerate(file, 1):
            words, problem = text.split(), ""
            if not words:
                continue
            if words[0].startswith("#"):
                remark = text.strip().lstrip("# ")
            elif words[0] == "case" and len(words) == 2:
                cases.append(Case(path.stem, words[1]))
                remark = ""
            elif not cases:
                problem = "a file of vectors starts with `case NAME`"
            elif words[0] in ("needs", "lacks"):
                setattr(cases[-1], words[0], (*getattr(cases[-1], words[0]), *words[1:]))
                if not set(words[1:]) <= set(FEATURES):
                    problem = f"the features are {', '.join(FEATURES)}"
            elif not _STEP.fullmatch(step := " ".join(words)):
                problem = "this is not `COMMAND = REPLY` in the bench's line protocol; see docs/testing.md"
            elif not cases[-1].steps and words[0] != "init":
                problem = "a case starts with `init`, so that it does not depend on the one before"
            else:
                sent, _, reply = step.partition(" =")
                cases[-1].steps.append(Exchange(sent, tuple(map(int, reply.split())), remark, number))
            if problem:
                raise IonocastError(f"{path}, line {number}: {problem}")
    if empty := [f"case {case.name}" for case in cases if not case.steps] or ["the file"] * (not cases):
        raise IonocastError(f"{path}: {empty[0]} has no commands; it may have been cut short")
    return cases
