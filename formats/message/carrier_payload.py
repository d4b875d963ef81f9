"""Carrier corrections and the burst schedule to the fields of layout.py and back."""

import numpy as np

from formats.arrays import Ints
from formats.message import layout
from formats.message.coding import Fields, gaps_between, pick, require, satellites_from
from formats.message.fields import bits_by_order, code_bits, folded, unfolded
from formats.message.frames import (
    CARRIER_MODULUS_COUNTS,
    MAX_CARRIER_LAG_S,
    MAX_CARRIER_SPAN_S,
    MAX_EPHEMERIS_NAME,
    MAX_SLOPE_COUNT,
    Burst,
    Carrier,
    CarrierBlock,
    CarrierRow,
)


def _check(block: CarrierBlock) -> CarrierBlock:
    require(
        block.lag_s in range(MAX_CARRIER_LAG_S + 1), f"a lag must be 0 to {MAX_CARRIER_LAG_S} whole seconds"
    )
    require(not (block.further and block.long_names), "a further anchor names no ephemerides")
    for row in block.rows:
        require(
            row.rate_counts in range(-MAX_SLOPE_COUNT, MAX_SLOPE_COUNT + 1),
            f"a rate must be at most {MAX_SLOPE_COUNT} whole counts in size",
        )
        require(
            0 <= row.ephemeris <= MAX_EPHEMERIS_NAME, f"an ephemeris's name must be 0 to {MAX_EPHEMERIS_NAME}"
        )
    return block


def _coded(block: CarrierBlock) -> tuple[list[CarrierRow], Ints, Ints]:
    """The rows in order, their gaps and their folded rates."""
    rows = sorted(block.rows, key=lambda row: row.sat)
    rates = folded(np.array([row.rate_counts for row in rows], np.int64))
    return rows, gaps_between([row.sat for row in rows]), rates


def _block_fields(block: CarrierBlock) -> Fields:
    rows, gaps, rates = _coded(_check(block))
    table = [
        vars(row)
        | {
            "gap": gap,
            "ephemeris": row.ephemeris & block.ephemeris_mask,
            "phase_counts": row.phase_counts % CARRIER_MODULUS_COUNTS,
            "rate": rate,
        }
        for row, gap, rate in zip(rows, gaps.tolist(), rates.tolist(), strict=True)
    ]
    order = int(bits_by_order(rates).argmin())
    return vars(block) | {"lag_s": int(block.lag_s), "order": order, "satellites": len(rows), "rows": table}


def block_bits(block: CarrierBlock) -> int:
    """What a block takes in a payload, even if it has too many rows. A payload is the sum of its blocks."""
    rows, gaps, rates = _coded(block)
    cut_short = (block.based_s < MAX_CARRIER_SPAN_S) + sum(row.unbroken_s < block.valid_s for row in rows)
    return int(
        layout.carrier_block_bits(block.further, block.ephemeris_mask, len(rows), cut_short)
        + code_bits(np.array(int(block.lag_s)), 0)
        + code_bits(gaps, layout.SATELLITE_ORDER).sum()
        + bits_by_order(rates).min()
    )


def carrier_fields(body: Carrier, stamp_s: int) -> Fields:
    require(all(block.lag_s <= stamp_s for block in body.blocks), "the epoch is before the start of GPS time")
    return {"blocks": list(map(_block_fields, body.blocks))}


def _block_of(fields: Fields, stamp_s: int) -> CarrierBlock:
    require(fields["lag_s"] <= stamp_s, "the epoch is before the start of GPS time")
    table = fields["rows"]
    sats = satellites_from(np.array([row.gap for row in table], np.int64))
    rows = tuple(
        CarrierRow(sat, row.ephemeris or 0, row.unbroken_s, row.grade, row.phase_counts, rate)
        for sat, row, rate in zip(sats, table, unfolded([row.rate for row in table]), strict=True)
    )
    block = CarrierBlock(
        further=bool(fields["further"]),
        long_names=bool(fields["long_names"]),
        rows=rows,
        **pick(fields, "lat_counts lon_counts lag_s valid_s gradient_code based_s"),
    )
    return _check(block)


def carrier_of(fields: Fields, stamp_s: int) -> Carrier:
    return Carrier(tuple(_block_of(block, stamp_s) for block in fields["blocks"]))


def _check_burst(body: Burst) -> Burst:
    require(max(body.lead_s, body.length_s) <= body.period_s, "a burst's lead or length exceeds its period")
    return body


def burst_fields(body: Burst, stamp_s: int) -> Fields:
    return vars(_check_burst(body))


def burst_of(fields: Fields, stamp_s: int) -> Burst:
    require(stamp_s + fields["lead_s"] >= fields["period_s"], "the burst is before the start of GPS time")
    return _check_burst(Burst(**pick(fields, "lead_s period_s length_s")))
