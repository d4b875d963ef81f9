"""IGS SSR message 4076_201: vertical TEC as global spherical harmonics."""

from dataclasses import dataclass

import construct as c

from formats.errors import IonocastError
from formats.rtcm.framing import frame

STEP_TECU = 0.005
LARGEST_TECU = 32767 * STEP_TECU
UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
_QUALITY_STEP_TECU = 0.05
_UNAVAILABLE = -32768


@dataclass(frozen=True)
class Layer:
    """``coefficients_tecu`` follow ``harmonics(degree, order)``; one that is unavailable is NaN."""

    height_km: int
    degree: int
    order: int
    coefficients_tecu: tuple[float, ...]


@dataclass(frozen=True)
class VtecMessage:
    second_of_week: int
    interval_s: int
    quality_tecu: float
    layers: tuple[Layer, ...]


def harmonics(degree: int, order: int) -> list[tuple[bool, int, int]]:
    """(is it a sine, m, n) of each coefficient, in the order of the message."""
    return [
        (sine, m, n) for sine in (False, True) for m in range(sine, order + 1) for n in range(m, degree + 1)
    ]


_LAYER = c.Struct(
    "height" / c.BitsInteger(8),
    "degree" / c.BitsInteger(4),
    "order" / c.BitsInteger(4),
    "counts" / c.Array(lambda this: len(harmonics(this.degree + 1, this.order + 1)), c.BitsInteger(16, True)),
)
_PAYLOAD = c.BitStruct(
    c.Const(4076, c.BitsInteger(12)),
    "version" / c.Default(c.BitsInteger(3), 1),
    c.Const(201, c.BitsInteger(8)),
    "epoch" / c.BitsInteger(20),
    "interval" / c.BitsInteger(4),
    c.Padding(1 + 4 + 16 + 4),  # more to follow, issue of data, provider and solution: all 0
    "quality" / c.BitsInteger(9),
    "more_layers" / c.BitsInteger(2),
    "layers" / c.Array(c.this.more_layers + 1, _LAYER),
    c.Padding(5),
)


def encode(message: VtecMessage) -> bytes:
    """The whole RTCM 3 frame."""
    if not all(abs(value) <= LARGEST_TECU for layer in message.layers for value in layer.coefficients_tecu):
        raise ValueError(f"an SSR coefficient is beyond {LARGEST_TECU:g} TECU")
    layers = [
        {
            "height": layer.height_km // 10,
            "degree": layer.degree - 1,
            "order": layer.order - 1,
            "counts": [round(value / STEP_TECU) for value in layer.coefficients_tecu],
        }
        for layer in message.layers
    ]
    fields = {
        "epoch": message.second_of_week,
        "interval": UPDATE_INTERVALS_S.index(message.interval_s),
        "quality": min(511, max(1, round(message.quality_tecu / _QUALITY_STEP_TECU))),  # 0 is "unknown"
        "more_layers": len(layers) - 1,
        "layers": layers,
    }
    return frame(_PAYLOAD.build(fields))


def decode(payload: bytes) -> VtecMessage:
    """From the payload of an RTCM 3 frame."""
    try:
        fields = _PAYLOAD.parse(payload)
    except c.ConstructError as error:
        raise IonocastError("the RTCM message is not a whole 4076_201") from error
    layers = tuple(
        Layer(
            10 * layer.height,
            layer.degree + 1,
            layer.order + 1,
            tuple(float("nan") if count == _UNAVAILABLE else count * STEP_TECU for count in layer.counts),
        )
        for layer in fields.layers
    )
    return VtecMessage(
        fields.epoch, UPDATE_INTERVALS_S[fields.interval], fields.quality * _QUALITY_STEP_TECU, layers
    )
