"""Cross-compiling with zig or the GNU Arm toolchain."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from formats.errors import IonocastError

EXTRA_WAY_OUT = "in ionocast's source folder, run pip install '.[cortex-m0]'"
OPTIONS = ("HARMONICS", "ARCS", "AUTH", "RANGES", "PHASE", "CARRIER")

_HERE = Path(__file__).parent
LIBRARY = _HERE.parent / "c"
RECEIVER_SOURCES = (*sorted(LIBRARY.glob("*.c")), _HERE / "state.c")

_GCC = "arm-none-eabi-gcc"
_COMMANDS: dict[str, tuple[str, ...]] = {
    "gcc": (_GCC, "-mcpu=cortex-m0", "-mthumb", "-nostdlib"),
    "zig": (sys.executable, "-m", "ziglang", "cc", "-target", "thumb-freestanding-eabi", "-mcpu=cortex_m0"),
}
_COMMANDS["gcc-m4f"] = (
    _GCC,
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfpu=fpv4-sp-d16",
    "-mfloat-abi=hard",
    "-nostdlib",
)
# Without -g zig strips the symbols.
_FLAGS = (
    "-std=c99 -Os -g -ffreestanding -fomit-frame-pointer -fno-unwind-tables "
    "-ffunction-sections -fdata-sections -Wall -Wextra"
)


def compilers() -> list[str]:
    """Those that are installed, the quicker first."""
    return [name for name, found in (("gcc", shutil.which(_GCC)), ("zig", find_spec("ziglang"))) if found]


def compile_image(
    sources: Sequence[Path],
    functions: Sequence[str],
    *,
    options: Sequence[str] = (),
    compiler: str | None = None,
    libm: bool = False,
    flags: Sequence[str] = (),
) -> bytes:
    """An ELF file with these functions and all they need. ``options`` are from OPTIONS, or ``NAME=size``."""
    if not compilers():
        raise IonocastError(f"there is no compiler for the Cortex-M0; {EXTRA_WAY_OUT}")
    compiler = compiler or compilers()[0]
    libraries = ["-lm", "-lc"] * libm + ["-lgcc"] if compiler.startswith("gcc") else []
    with tempfile.TemporaryDirectory() as folder:
        script, image = Path(folder, "link.ld"), Path(folder, "image.elf")
        script.write_text(f"EXTERN({' '.join(functions)})\n{(_HERE / 'link.ld').read_text()}")
        command = [
            *_COMMANDS[compiler],
            *_FLAGS.split(),
            *flags,
            *(f"-DIONOCAST_{option}" for option in options),
            *(f"-I{each}" for each in dict.fromkeys([LIBRARY, *(path.parent for path in sources)])),
            *map(str, sources),
            *("-T", str(script), "-Wl,--gc-sections", f"-Wl,-e,{functions[0]}", "-o", str(image)),
            *libraries,
        ]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            raise IonocastError(f"{compiler} could not build for the emulator: {run.stderr.strip()[-2000:]}")
        return image.read_bytes()
