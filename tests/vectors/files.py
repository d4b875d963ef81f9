"""The text of each file of vectors."""

import json

from formats.message import scan
from formats.vectors import command
from ionocast.receiving import decode
from tests.vectors import carrier, field, helpers, scenarios, values
from tests.vectors.script import cases_of

_HEAD = """\
# ionocast conformance vectors, message format 1: {about}
# A line is `COMMAND = REPLY`, all in decimal integers but for the bytes, which are in hex.
#   init SENDER =                     start afresh; -1 follows any sender
#   key BYTES = STATUS
#   feed NOW_S BYTES = EVENT...       one event for each frame that ends; 0 s is an unknown time
#   delay RAY = RESULT
#   klobuchar RAY ALPHA*4 BETA*4 = RESULT
#   carrier KHZ STEC SIGMA = RESULT
#   counters = GOOD BAD_CRC LOST SKIPPED
# RAY is ionocast_ray_t's eight fields, and RESULT a status and ionocast_result_t's four: see ionocast.h.
# A case applies to a receiver with every feature that it `needs`, and none that it `lacks`.
"""


def cases_text(cases):
    lines = []
    for case in cases:
        lines += ["", f"case {case.name}"]
        lines += [
            " ".join([word, *getattr(case, word)]) for word in ("needs", "lacks") if getattr(case, word)
        ]
        remark = ""
        for step in case.steps:
            if step.remark != remark:
                lines.append(f"# {(remark := step.remark)}")
            lines.append(f"{step.command} {command('=', *step.reply)}")
    return "\n".join(lines) + "\n"


def make_files():
    modules = {
        "values": values,
        "scenarios": scenarios,
        "field": field,
        "carrier": carrier,
        "helpers": helpers,
    }
    groups = {name: cases_of(module) for name, module in modules.items()}
    files = {
        f"{name}.txt": _HEAD.format(about=module.__doc__[0].lower() + module.__doc__[1:])
        + cases_text(groups[name])
        for name, module in modules.items()
    }
    return files | {"frames.jsonl": _frames(groups["values"] + groups["carrier"])}


def fed_bytes(case):
    return b"".join(bytes.fromhex(step.command.split()[2]) for step in case.steps if step.verb == "feed")


def _frames(cases):
    """The first frame of each type in each case, beside its fields."""
    lines = []
    for case in cases:
        firsts = {found.content[3]: found.content for found in reversed(scan(fed_bytes(case)))}
        for _, content in sorted(firsts.items()):
            (fields,) = decode(content)
            lines.append(json.dumps({"case": case.name, "hex": content.hex(), "fields": fields}) + "\n")
    return "".join(lines)
