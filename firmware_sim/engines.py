"""The engines by name. Each is imported only when asked for, since some need optional packages."""

from importlib import import_module

from firmware_sim.engine import Engine
from formats.errors import IonocastError
from formats.message.keys import checked_key

ENGINES = {
    "c": ("firmware_sim.host.receiver", "HostEngine"),
    "float": ("firmware_sim.reference.receiver", "FloatEngine"),
    "cortex-m0": ("firmware_sim.cortex_m0.receiver", "CortexM0Engine"),
    "micropython": ("firmware_sim.micropython_engine", "MicroPythonEngine"),
}


def open_engine(name: str = "c", *, key: bytes | None = None, sender: int | None = None) -> Engine:
    """A receiver that has heard nothing yet."""
    if name not in ENGINES:
        raise IonocastError(f"there is no engine {name!r}; choose from {', '.join(ENGINES)}")
    if sender is not None and sender not in range(256):
        raise IonocastError(f"the sender is {sender}, but must be a whole number from 0 to 255")
    module, kind = ENGINES[name]
    engine: Engine = getattr(import_module(module), kind)(key=checked_key(key), sender=sender)
    return engine
