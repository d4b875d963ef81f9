"""Every rule by which data is distrusted: its limit, what it withholds, for how long, and why."""

from typing import NamedTuple

from formats.gnss.time import HOUR_S
from generator.verdict import Scope


class Rule(NamedTuple):
    name: str
    limit: float
    scopes: tuple[Scope, ...]
    hold_s: float
    """After the last sign of the fault."""
    cause: str
    remedy: str = ""
    doubles: bool = False
    """A slow drift is found anew after each ban and does harm in between, so each ban is twice the last."""


STATION_BAN_S, RAY_BAN_S, LONGEST_BAN_S = 1800, 600, 12 * HOUR_S
MARK_S = 330  # five minutes, and the step that ends them
WHILE_SEEN = float("inf")
FORGIVEN_S = 6 * HOUR_S
"""A fault that returns sooner gives no second note for one ray, and may double the ban."""
NOTES_OF_A_KIND = 3
"""On single satellites, for one rule and station in that time."""
NOTED_DEG = 15.0
"""Lower down, trees and walls spoil rays every day. That is worth no note, and is no station's fault."""
_DATA, _CODE, _RANGES, _MARK = (Scope.DATA,), (Scope.CODE,), (Scope.RANGES,), (Scope.SATELLITE,)
_BOTH = _CODE + _RANGES
_GPS_TIME = "make the receiver or converter write GPS time, not UTC or local time"
_TAGS = "its clock is wrong: the time tags are {size} {side} GPS time"
_MISS = "its code ranges miss the orbits by about {km:,.1f} km"
_CHECK_ALL = "check its coordinates, its clock and the navigation files"

# Each row: name, limit, scopes, hold, cause. Above it: the limit's unit, and where the number comes from.
# "Measured" means above the most that sound real stations show in whole days, storms included.
# fmt: off

# A station's ranges against the orbits, at every epoch.
# m: twice what the atmosphere and the signal's travel time leave.
MISFIT = Rule("misfit", 200, _RANGES, WHILE_SEEN, _MISS, _CHECK_ALL)
# m: more than any satellite's clock is off, so the rays cannot be where the orbits put them.
GROSS_MISFIT = Rule("gross_misfit", 500e3, _DATA, WHILE_SEEN, _MISS, _CHECK_ALL)
# m and s: less hardly moves a pierce point. Any error of time that shows as a misfit spoils the ranges.
COORDINATES = Rule("coordinates", 2000, _DATA, WHILE_SEEN,
    "its coordinates are wrong by about {km:,.0f} km", "give the right ones in a table or SINEX file")
TIME_TAGS = Rule("time_tags", 60, _DATA, WHILE_SEEN, _TAGS, _GPS_TIME)
TIME_OFFSET = Rule("time_offset", 0, _RANGES, WHILE_SEEN, _TAGS, _GPS_TIME)
# Degrees: lower than any mountain top sees.
UNDERGROUND = Rule("underground", -10, _DATA, WHILE_SEEN,
    "it tracks satellites far below its horizon", "check its position and clock")
# m: no healthy ephemeris is so far off. It is held, since a wrong orbit's range may cross the right one.
WRONG_ORBIT = Rule("wrong_orbit", 20e3, _DATA, RAY_BAN_S, "its range is {km:,.0f} km from what its "
    "ephemeris gives; that record is wrong, or the receiver tracks another satellite under this name")

# Code against phase, from one epoch to the next.
# m: a phone's code is this noisy at worst; a satellite moves by kilometres.
PARTED = Rule("parted", 20, _DATA, WHILE_SEEN,
    "its code and its carrier phase do not move together", "check its receiver and converter")
# The share of that parting which is left with the phase negated.
REVERSED = Rule("reversed_phase", 0.01, _DATA, WHILE_SEEN, "its carrier phase runs against its code",
    "the sign of the phase is reversed; convert its data again with a tool that follows RINEX")
FROZEN = Rule("frozen", 0, _DATA, WHILE_SEEN,
    "its measurements no longer change", "restart its receiver or the program that relays it")
# s until a note: old receivers often slip hugely twice in a row. Only the rows that show it are left out.
RAY_PARTED = Rule("ray_parted", 120, _DATA, 150,
    "its code or its carrier phase does not follow the satellite")

# Code against phase along the arcs. All are measured.
# In sigmas of one epoch. One spike costs that epoch's code and restarts its smoothing; two are a step.
SPIKE_SIGMAS = 7.0
RAY_CODE = Rule("ray_code", 3.0, _BOTH, RAY_BAN_S, "its code has left its phase")
RAY_PHASE = Rule("ray_phase", 1.8, _DATA, RAY_BAN_S, "its phase has left its code", doubles=True)
# m that a receiver's rays share, beyond its noise.
PHASE_DRIFT = Rule("phase_drift", 0.04, _DATA, STATION_BAN_S,
    "its carrier phase drifts against its code", doubles=True)
CODE_DRIFT = Rule("code_drift", 0.6, _CODE, STATION_BAN_S,
    "its code drifts against its carrier phase", doubles=True)
# m at the zenith: ten times the noise of a poor reference station.
CODE_NOISE = Rule("code_noise", 3.0, _BOTH, STATION_BAN_S,
    "its code and phase part by {m:.0f} m of noise", doubles=True)
# The share of a station's high rays: several satellites do not fail at once.
CODE_STEPS = Rule("code_steps", 1 / 4, _BOTH, STATION_BAN_S,
    "the code of several satellites has left its phase", doubles=True)
# The codes' misfit to the group delays, over that of the negated codes, in variance.
SWAPPED = Rule("swapped_codes", 6.0, _BOTH, STATION_BAN_S,
    "its two codes are swapped; check the order of the observation types in its header", doubles=True)
# TECU: well above what multipath gives all of a system's satellites at once.
BIAS_JUMP = Rule("bias_jump", 5.0, (Scope.BIAS,), 0, "a code bias jump of {tecu:+.0f} TECU")
# The share of a station's high rays that slip in an update.
SLIP_BURST = Rule("slip_burst", 0.10, _DATA, WHILE_SEEN, "a burst of cycle slips")

# The estimate against the stations.
# Sigmas. The code's limit is measured; 3.29 is what the stream promises for 99.9 % of its answers.
RAY_DISAGREES = Rule("ray_disagrees", 5.0, _BOTH, RAY_BAN_S, "its two codes are {m:.1f} m off the others'")
PHASE_DISAGREES = Rule("phase_disagrees", 3.29, _DATA, STATION_BAN_S,
    "its phase disagrees with the other stations'", doubles=True)
SIGMA = Rule("sigma", PHASE_DISAGREES.limit, (Scope.SIGMA,), HOUR_S,
    "the corrections disagree with the stations' carrier phase, and no one station is to blame")
RANGE_SIGMA = Rule("range_sigma", SIGMA.limit, (Scope.RANGE_SIGMA,), MARK_S,
    "its stations disagree with its correction")
# The share of a station's high rays that are banned.
CODE_DISAGREES = Rule("code_disagrees", 1 / 3, _BOTH, STATION_BAN_S,
    "the code of many satellites disagrees with the other stations'", doubles=True)
# m, beyond three sigma of the survey: phase centres and code biases move it by up to about this.
SURVEYED = Rule("surveyed", 0.3, (Scope.COORDINATES,), WHILE_SEEN, "its antenna is {east:+.1f} m east, "
    "{north:+.1f} m north and {up:+.1f} m up of its coordinates",
    "check its coordinates and its antenna height")
# m from the orbits' frame. NAD83, the farthest datum in use for GNSS, is the first. The second is refused.
DATUM_M, LARGEST_FRAME_M = 2.2, 5.0
# m: a monitor's error with range corrections is half of this under the equatorial anomaly; measured.
MONITOR_M = 1.5
# Sigmas of a lone antenna's move across a gap, and of its creep in the last two hours. Both are measured.
DISPLACED = Rule("displaced", 3.5, (Scope.COORDINATES,), WHILE_SEEN,
    "its antenna may be about {m:.1f} m from where it was, since it has crept or was moved in a gap",
    "check the antenna, and state its coordinates anew")
CREPT = DISPLACED._replace(limit=6.5)
# Sigmas, of about a millisecond each; measured.
TAG_OFFSET = Rule("tag_offset", 3.0, (Scope.TIME,), RAY_BAN_S,
    "its time tags are {ms:.0f} ms {side} the time that its ranges imply",
    "make the receiver or converter adjust tags and ranges together, or neither")

# Satellites, by what most of their stations see.
UNVOUCHED = Rule("unvouched", RAY_DISAGREES.limit, _RANGES, RAY_BAN_S / 2,
    "its code disagrees with its carriers, or with its stated bias")
VOUCHED_M = 0.5  # between its two codes and its stated bias: within this they bear each other out
BAD_CODE = Rule("bad_code", 0, _MARK, MARK_S, UNVOUCHED.cause)
UNHEALTHY = Rule("unhealthy", 0, _MARK, MARK_S,
    "its ephemeris says that it is unhealthy, or predicts no accuracy")
# m in one step: the noisiest healthy clocks, those of GLONASS, move a fifth of the first.
RANGE_JUMP = Rule("range_jump", 0.5, _MARK, MARK_S, "its range jumped")
CODE_JUMP = Rule("code_jump", 2.0, _MARK, MARK_S, "its code jumped against its carriers")
# m/s: a healthy satellite's error changes by under 1 mm/s, even seen from a datum 2 m off.
RUNAWAY = Rule("runaway", 0.004, _MARK, MARK_S, "its range is running away")
# m: a healthy satellite is within a few.
GROSS_RANGE = Rule("gross_range", 30, _MARK, MARK_S, "its range is over {m:.0f} m off")

# An anchor's carrier phase, from step to step. A slip ends an arc, and needs no verdict.
CARRIER_GAP_S = 65  # one missing step; over more, a slip of one cycle could pass for the ionosphere
CARRIER_SLIP_SIGMAS = 6.0  # measured: sound phase misses by so much about once in a thousand steps
CARRIER_LEAST_SLIP_M = 0.05  # half of half a cycle
CARRIER_UPSET_SHARE = 0.4  # of a station's satellites: nearly enough to have moved their median
_CARRIER = (Scope.CARRIER,)
# m: a quarter of a cycle. Smaller moves do not keep a user from fixing.
ANCHOR_MOVED = Rule("anchor_moved", 0.05, _CARRIER, WHILE_SEEN, "its antenna has moved by {m:.2f} m",
    "give its new coordinates")
# m east or north, beyond three sigma. Measured: the stations of one network agree to within 0.06 m.
ANCHOR_ASTRAY = Rule("anchor_astray", 0.08, _CARRIER, WHILE_SEEN, "its phase puts it {east:+.2f} m east, "
    "{north:+.2f} m north and {up:+.2f} m up of its coordinates, against {others}",
    "check the coordinates, the antenna height and the antenna's name")
# fmt: on
