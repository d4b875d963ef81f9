"""How setup.py compiles ``firmware_sim._native``. It runs in the project's root, before any import works."""

import sys
from pathlib import Path

from cffi import FFI

_LIBRARY, _HOST = Path("firmware_sim/c"), Path("firmware_sim/host")
_declarations = (_HOST / "batch.h").read_text()

builder = FFI()
builder.cdef(
    """
    typedef struct { uint32_t good, bad_crc, lost, skipped; } ionocast_counters_t;
    typedef struct { ionocast_counters_t counters; ...; } ionocast_t;
    typedef struct { ...; } ionocast_ray_t;
    typedef struct { ...; } ionocast_result_t;
    typedef struct { ...; } ionocast_klobuchar_t;
    void ionocast_init(ionocast_t *, int);
    int ionocast_set_key(ionocast_t *, const uint8_t *, uint32_t);
    int ionocast_on_carrier(ionocast_result_t *, uint32_t);
    """
    + "\n".join(line for line in _declarations.splitlines() if not line.startswith("#"))
)
builder.set_source(
    "firmware_sim._native",
    '#include "batch.h"',
    sources=sorted(path.as_posix() for folder in (_LIBRARY, _HOST) for path in folder.glob("*.c")),
    depends=sorted(path.as_posix() for folder in (_LIBRARY, _HOST) for path in folder.glob("*.h")),
    include_dirs=[str(_LIBRARY), str(_HOST)],
    define_macros=[(f"IONOCAST_{option}", "1") for option in ("HARMONICS", "ARCS", "AUTH")],
    extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-fvisibility=hidden"],
)
