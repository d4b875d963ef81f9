"""How messages write an argument on the command line."""

_IRREGULAR = {
    "centre_deg": "centre",
    "delay_s": "delay",
    "faults": "fault",
    "interval_s": "interval",
    "look_deg": "look",
    "loss_percent": "loss",
    "mask_deg": "mask",
    "max_frame_bytes": "max-frame",
    "outages_s": "outage",
    "rate_bit_s": "rate",
    "timeout_s": "timeout",
}
"""The flags that are not the Python name with dashes."""


def as_flag(name: str, value: object) -> str:
    flag = _IRREGULAR.get(name, name.replace("_", "-"))
    if value is None or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    parts = value if isinstance(value, tuple | list) else [value]
    return f"--{flag} " + ",".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts)
