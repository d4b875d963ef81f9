"""How setup.py compiles ``firmware_sim._native``. It runs in the project's root, before any import works."""

import re
import sys
from pathlib import Path

from cffi import FFI

_FOLDERS = _LIBRARY, _POSITION, _HOST = [Path("firmware_sim", name) for name in ("c", "position", "host")]
_OPTIONS = ("HARMONICS", "ARCS", "AUTH", "RANGES", "PHASE", "CARRIER")
_SIZES = {"CARRIER_SATELLITES": 64, "CHANNELS": 40, "EPHEMERIDES": 4096, "STATE_VECTORS": 1}
_declarations = (_HOST / "batch.h").read_text() + (_HOST / "epochs.h").read_text()
_structs = re.findall(
    r"^typedef struct \{$.*?^\} \w+;",
    (_POSITION / "ionocast_position.h").read_text(),
    re.DOTALL | re.MULTILINE,
)

builder = FFI()
builder.cdef(
    """
    typedef struct { uint32_t good, bad_crc, lost, skipped; } ionocast_counters_t;
    typedef struct { ionocast_counters_t counters; ...; } ionocast_t;
    typedef struct { ...; } ionocast_ray_t;
    typedef struct { ...; } ionocast_result_t;
    typedef struct { ...; } ionocast_klobuchar_t;
    typedef struct { ...; } ionocast_range_t;
    typedef struct { ...; } ionocast_carrier_t;
    typedef struct {
        int32_t sender;
        uint32_t stamp_s, age_s, epoch_s, valid_until_s;
        int32_t lat_turns_q32, lon_turns_q32;
        uint16_t radius_km, core_sixteenths, mask_deg, last_skip;
        int32_t clock_lead_s;
        uint8_t clock_is_suspect, corrected[64], ranged[64], marked[64];
    } ionocast_reception_t;
    void ionocast_reception(const ionocast_t *, uint32_t, ionocast_reception_t *);
    void ionocast_init(ionocast_t *, int);
    void ionocast_carrier_place(ionocast_t *, int32_t, int32_t);
    int ionocast_next_burst(const ionocast_t *, uint32_t, uint32_t *, uint32_t *);
    void ionocast_set_look(ionocast_ray_t *, int32_t, int32_t);
    uint16_t ionocast_satellite_from_ubx(uint8_t, uint8_t);
    uint16_t IONOCAST_SATELLITE(int, int);
    uint32_t IONOCAST_GPS_TIME_S(uint32_t, uint32_t);
    int32_t IONOCAST_TURNS_Q32(int32_t);
    int32_t IONOCAST_GLONASS_NAME(uint32_t);
    int32_t IONOCAST_BEIDOU_NAME(uint32_t);
    int ionocast_set_key(ionocast_t *, const uint8_t *, uint32_t);
    int ionocast_on_carrier(ionocast_result_t *, uint32_t);
    typedef struct { ...; } ionocast_position_t;
    """
    + "\n".join(_structs).replace("IONOCAST_CHANNELS", "...")
    + "void ionocast_position_init(ionocast_position_t *, const ionocast_choices_t *);"
    + "\n".join(line for line in _declarations.splitlines() if not line.startswith("#"))
)
builder.set_source(
    "firmware_sim._native",
    '#include "batch.h"\n#include "epochs.h"',
    sources=sorted(path.as_posix() for folder in _FOLDERS for path in folder.glob("*.c")),
    depends=sorted(path.as_posix() for folder in _FOLDERS for path in folder.glob("*.h")),
    include_dirs=list(map(str, _FOLDERS)),
    define_macros=[(f"IONOCAST_{option}", "1") for option in _OPTIONS]
    + [(f"IONOCAST_{name}", str(size)) for name, size in _SIZES.items()],
    extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-fvisibility=hidden", "-fno-math-errno"],
)
