"""All that a running generator holds, so that a recording can be entered at any hour.

The state file keeps what has been learned, for every later release. A checkpoint also has the arcs and the
encoder's plans, and serves only the release that wrote it. It holds no key or login.
"""

import gzip
import io
import pickle
from importlib.metadata import version
from pathlib import Path
from typing import Any

from formats.errors import IonocastError, argument
from ionocast.links.endpoints import Endpoint

_OURS = ("generator.", "formats.", "ionocast.broadcasting.")
_OTHERS = {
    "builtins": {"slice", "range", "bytearray", "complex", "list", "dict", "int", "float"},
    "collections": {"deque", "defaultdict", "Counter", "OrderedDict"},
    "numpy": {"dtype", "ndarray", "record", "recarray", "scalar", "_reconstruct", "_frombuffer"},
    "pathlib": {"Path", "PosixPath", "WindowsPath"},
}
"""A checkpoint may come from someone else, so it may name only these and our own classes."""


class _Writer(pickle.Pickler):
    key: bytes | None = None

    def persistent_id(self, item: object) -> str | None:
        if isinstance(item, bytes) and item == self.key:
            return "key"
        return "endpoint" if isinstance(item, Endpoint) else None


class _Reader(pickle.Unpickler):
    key: bytes | None = None

    def persistent_load(self, name: str) -> object:
        if name == "key" and not self.key:
            raise IonocastError(f"the recorded frames were signed; give their {argument('key_file')}")
        return self.key if name == "key" else Endpoint("the recording", "file")

    def find_class(self, module: str, name: str) -> Any:
        if name in _OTHERS.get(module.partition(".")[0], ()):
            return super().find_class(module, name)
        if module.startswith(_OURS) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"it names {module}.{name}")


def _head() -> bytes:
    return f"IONOCAST CHECKPOINT {version('ionocast')}\n".encode()


def dump(held: object, key: bytes | None) -> bytes:
    writer = _Writer(content := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
    writer.key = key
    writer.dump(held)
    return _head() + gzip.compress(content.getvalue(), 1)


def load(path: Path, key: bytes | None) -> Any:
    way_out = f"give {path.parent / 'stations'} to `ionocast generate` instead"
    try:
        if not (content := path.read_bytes()).startswith(head := _head()):
            raise IonocastError(f"{path} is not from this release of ionocast; {way_out}")
        reader = _Reader(io.BytesIO(gzip.decompress(content[len(head) :])))
        reader.key = key
        return reader.load()
    except IonocastError:
        raise
    except Exception as error:  # damaged bytes can raise nearly anything
        raise IonocastError(f"{path} cannot be used: {error}; {way_out}") from None
