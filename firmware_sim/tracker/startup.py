"""The commands that turn on a module's raw measurements and ephemerides, until its power goes.

They follow the makers' manuals, and none was tried on a module. Run this file to write ionocast_startup.c.
"""

import struct
import textwrap

from formats.errors import IonocastError
from formats.nmea.sentences import sentence
from formats.ubx.framing import RAWX, SFRBX, frame

_CFG_MSG, _CFG_VALSET = 0x0601, 0x068A
_IN_RAM = b"\0\1\0\0"  # CFG-VALSET's version, layers and two spare bytes
# CFG-MSGOUT of RXM-RAWX and of RXM-SFRBX, for UART1 and USB. UART2 is left alone: a radio is often on it.
_F9_KEYS = (0x209102A5, 0x209102A7, 0x20910232, 0x20910234)
_UNICORE_PERIODS_S = dict.fromkeys((1077, 1097, 1117, 1127), 1) | dict.fromkeys((1019, 1042, 1044, 1046), 30)

STARTUP_COMMANDS = {
    # The M8T and M8P. This short form sets the rate on the port that it came by.
    "ublox-m8": b"".join(frame(_CFG_MSG, struct.pack(">HB", message, 1)) for message in (RAWX, SFRBX)),
    "ublox-f9": frame(_CFG_VALSET, _IN_RAM + b"".join(struct.pack("<IB", key, 1) for key in _F9_KEYS)),
    # MSM7, and ephemerides. Other modules with Airoha's chips, like the LC76G and LC86G, have the same.
    "quectel-lc29h": sentence("PAIR432", 1) + sentence("PAIR436", 1),
    "unicore-um98": b"".join(b"RTCM%d %d\r\n" % item for item in _UNICORE_PERIODS_S.items()),
}
_IS_SAME = """
/* A library's strcmp can take more flash than all the commands. */
static int is_same(const char *one, const char *other)
{
    for (; *one && *one == *other; one++) {
        other++;
    }
    return *one == *other;
}
"""


def startup_commands(module: str) -> bytes:
    if module.lower() not in STARTUP_COMMANDS:
        raise IonocastError(
            f"there are no start-up commands for {module!r}; choose from {', '.join(STARTUP_COMMANDS)} "
            "(the u-blox M8N, M9N and M10 give no raw measurements with carrier phase)"
        )
    return STARTUP_COMMANDS[module.lower()]


def c_source() -> str:
    arrays, choices = "", ""
    for module, commands in STARTUP_COMMANDS.items():
        name = module.replace("-", "_")
        lines = textwrap.indent(textwrap.fill(" ".join(f"0x{byte:02X}," for byte in commands), 96), "    ")
        arrays += f"static const uint8_t {name}[] = {{\n{lines}\n}};\n"
        choices += f'    if (is_same(name, "{module}")) {{\n'
        choices += f"        *commands = {name};\n        return sizeof {name};\n    }}\n"
    return (
        "/* Made by firmware_sim/tracker/startup.py, which says what the commands are. */\n"
        f'#include "ionocast_module.h"\n\n{arrays}{_IS_SAME}\n'
        "unsigned ionocast_module_startup(const char *name, const uint8_t **commands)\n"
        f"{{\n{choices}    return 0;\n}}\n"
    )


if __name__ == "__main__":
    print(c_source(), end="")
