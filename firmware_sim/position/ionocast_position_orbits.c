/* A satellite's place and clock as its signal left. */
#include "ionocast_position_private.h"

#define WEEK_S 604800u
#define BEIDOU_BEHIND_GPS_S 14u
static const double BEIDOU_EARTH_RATE_RAD_S = 7.292115e-5; /* GLONASS's too */
/* The root of each system's own gravitational constant: 3.986005e14, and 3.986004418e14 for these two. */
static const double ROOT_GM = 19964981.8432173887, GALILEO_BEIDOU_ROOT_GM = 19964980.3856652962;

static ionocast_turn_t turned(ionocast_turn_t one, ionocast_turn_t by)
{
    return (ionocast_turn_t){one.cos * by.cos - one.sin * by.sin, one.sin * by.cos + one.cos * by.sin};
}

/* For angles under 0.01 rad. */
static ionocast_turn_t nudged(ionocast_turn_t one, double by_rad)
{
    double square = by_rad * by_rad;
    return turned(one, (ionocast_turn_t){1 - square * (0.5 - square * (1.0 / 24)), by_rad * (1 - square * (1.0 / 6))});
}

/* Turns a position and its velocity about an axis, with the angle changing at a rate. */
static void spin(ionocast_sight_t *sight, int from, int to, ionocast_turn_t by, float rate_rad_s)
{
    ionocast_turn_t place = turned((ionocast_turn_t){sight->sent_m[from], sight->sent_m[to]}, by);
    float *velocity_m_s = sight->velocity_m_s, first = velocity_m_s[from], second = velocity_m_s[to];

    sight->sent_m[from] = place.cos;
    sight->sent_m[to] = place.sin;
    velocity_m_s[from] = first * (float)by.cos - second * (float)by.sin - rate_rad_s * (float)place.sin;
    velocity_m_s[to] = second * (float)by.cos + first * (float)by.sin + rate_rad_s * (float)place.cos;
}

/* Kepler's equation, by Newton's rule. The last step makes up for the rounding in the floats before it. */
static ionocast_turn_t eccentric_anomaly(double mean_rad, double eccentricity)
{
    ionocast_turn_t anomaly = ionocast_turn(mean_rad);
    float e = (float)eccentricity, lead = 0;

    for (int pass = 0; pass < (e < 0.03f ? 1 : 3); pass++) {
        lead += (e * (float)anomaly.sin - lead) / (1 - e * (float)anomaly.cos);
        anomaly = ionocast_turn(mean_rad + lead);
    }
    float step_rad = (float)(eccentricity * anomaly.sin - lead) / (1 - e * (float)anomaly.cos);
    return nudged(anomaly, step_rad);
}

/* IS-GPS-200, table 20-IV, which Galileo, QZSS and BeiDou follow. */
static void by_kepler(ionocast_sight_t *sight, const ionocast_ephemeris_t *ephemeris, double since_s)
{
    const ionocast_kepler_t *orbit = &ephemeris->orbit.kepler;
    int system = SYSTEM_OF(ephemeris->satellite), prn = ephemeris->satellite % 64;
    int is_beidou = system == IONOCAST_BEIDOU, is_geostationary = is_beidou && (prn <= 5 || prn >= 59);
    double root_gm = is_beidou || system == IONOCAST_GALILEO ? GALILEO_BEIDOU_ROOT_GM : ROOT_GM;
    double earth_rad_s = is_beidou ? BEIDOU_EARTH_RATE_RAD_S : EARTH_RATE_RAD_S;
    double e = orbit->eccentricity, axis_m = orbit->sqrt_a * orbit->sqrt_a;
    double motion_rad_s = root_gm / (axis_m * orbit->sqrt_a) + orbit->delta_n_rad_s;

    ionocast_turn_t anomaly = eccentric_anomaly(orbit->m0_rad + motion_rad_s * since_s, e);
    double scale = 1 - e * anomaly.cos, inverse = 1 / scale, roundness = sqrt(1 - e * e);
    ionocast_turn_t u = {(anomaly.cos - e) * inverse, roundness * anomaly.sin * inverse};
    u = turned(u, ionocast_turn(orbit->omega_rad));
    float cos_2u = squared((float)u.cos) - squared((float)u.sin), sin_2u = 2 * (float)u.cos * (float)u.sin;
    float anomaly_rad_s = (float)motion_rad_s * (float)inverse;
    float u_rad_s = anomaly_rad_s * (float)roundness * (float)inverse;
    float cos_2u_per_s = -2 * u_rad_s * sin_2u, sin_2u_per_s = 2 * u_rad_s * cos_2u;

    /* From a point on the x axis: along the orbit, up to its tilt, and round to its node. */
    sight->sent_m[0] = axis_m * scale + (orbit->crc_m * cos_2u + orbit->crs_m * sin_2u);
    sight->sent_m[1] = sight->sent_m[2] = sight->velocity_m_s[1] = sight->velocity_m_s[2] = 0;
    sight->velocity_m_s[0] = (float)axis_m * (float)e * (float)anomaly.sin * anomaly_rad_s +
                             orbit->crc_m * cos_2u_per_s + orbit->crs_m * sin_2u_per_s;
    spin(sight, 0, 1, nudged(u, orbit->cuc_rad * cos_2u + orbit->cus_rad * sin_2u),
         u_rad_s + orbit->cuc_rad * cos_2u_per_s + orbit->cus_rad * sin_2u_per_s);
    float tilt_rad = orbit->i_dot_rad_s * (float)since_s + orbit->cic_rad * cos_2u + orbit->cis_rad * sin_2u;
    spin(sight, 1, 2, ionocast_turn(orbit->i0_rad + tilt_rad), orbit->i_dot_rad_s);
    uint32_t toe_week_s = (ephemeris->toe_s - (is_beidou ? BEIDOU_BEHIND_GPS_S : 0)) % WEEK_S;
    double node_rad_s = orbit->omega_dot_rad_s - (is_geostationary ? 0 : earth_rad_s);
    spin(sight, 0, 1, ionocast_turn(orbit->omega0_rad - earth_rad_s * toe_week_s + node_rad_s * since_s),
         (float)node_rad_s);
    if (is_geostationary) { /* BeiDou gives these in an inertial frame that is tilted by 5 degrees */
        spin(sight, 1, 2, ionocast_turn(HALF_TURN_RAD / 36), 0);
        spin(sight, 0, 1, ionocast_turn(-earth_rad_s * since_s), -(float)earth_rad_s);
    }

    /* Relativity: IS-GPS-200, 20.3.3.3.3.1. */
    float swing_m = (float)(-2 / LIGHT_M_S) * (float)root_gm * (float)e * (float)orbit->sqrt_a;
    sight->clock_m += swing_m * (float)anomaly.sin;
    sight->clock_m_s += swing_m * (float)anomaly.cos * anomaly_rad_s;
}

#if IONOCAST_STATE_VECTORS
/* GLONASS ICD 5.1, A.3.1.2: gravity with J2, the centrifugal and Coriolis terms, and Sun and Moon. */
static void rate_of(const double state[6], const float pull_m_s2[3], double rate[6])
{
    const double gm_m3_s2 = 3.986004418e14, j2_m2 = 1.5 * 1.08262575e-3 * 6378136.0 * 6378136.0;
    const double earth_rad_s = BEIDOU_EARTH_RATE_RAD_S;
    double inverse = 1 / (state[0] * state[0] + state[1] * state[1] + state[2] * state[2]);
    double central = -gm_m3_s2 * inverse * sqrt(inverse), oblate = j2_m2 * central * inverse;
    double common = central + oblate * (1 - 5 * state[2] * state[2] * inverse);

    memcpy(rate, state + 3, 3 * sizeof *rate);
    rate[3] = (common + earth_rad_s * earth_rad_s) * state[0] + 2 * earth_rad_s * state[4] + pull_m_s2[0];
    rate[4] = (common + earth_rad_s * earth_rad_s) * state[1] - 2 * earth_rad_s * state[3] + pull_m_s2[1];
    rate[5] = (common + 2 * oblate) * state[2] + pull_m_s2[2];
}

/* Runge and Kutta's fourth-order rule, in as many steps as the sender takes, so that both err alike. */
static void by_state_vector(ionocast_sight_t *sight, const ionocast_state_vector_t *orbit, double since_s)
{
    enum { STEPS = 8 };
    static const double ahead[4] = {0, 0.5, 0.5, 1}, weight[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    double state[6], step_s = since_s / STEPS;

    memcpy(state, orbit->position_m, sizeof orbit->position_m);
    memcpy(state + 3, orbit->velocity_m_s, sizeof orbit->velocity_m_s);
    for (int step = 0; step < STEPS; step++) {
        double start[6], trial[6], rate[6] = {0};
        memcpy(start, state, sizeof start);
        for (int stage = 0; stage < 4; stage++) {
            for (int at = 0; at < 6; at++) trial[at] = start[at] + ahead[stage] * step_s * rate[at];
            rate_of(trial, orbit->pull_m_s2, rate);
            for (int at = 0; at < 6; at++) state[at] += weight[stage] * step_s * rate[at];
        }
    }
    for (int axis = 0; axis < 3; axis++) {
        sight->sent_m[axis] = state[axis];
        sight->velocity_m_s[axis] = (float)state[3 + axis];
    }
}
#endif

/* A tag less its own range is the satellite's time, free of the receiver's clock. */
void ionocast_place_satellite(ionocast_sight_t *sight, const ionocast_ephemeris_t *ephemeris, double time_s)
{
    double flight_s = sight->signal->range_m * (1 / LIGHT_M_S), aged_s = time_s - ephemeris->toc_s - flight_s;
    double clock_s = ephemeris->clock_s + (ephemeris->clock_rate + ephemeris->clock_rate_per_s * aged_s) * aged_s;
    double since_s = time_s - ephemeris->toe_s - flight_s - clock_s;

    sight->clock_m = LIGHT_M_S * (clock_s - ephemeris->group_delay_s);
    sight->clock_m_s = (float)LIGHT_M_S * ephemeris->clock_rate;
    if (SYSTEM_OF(ephemeris->satellite) != IONOCAST_GLONASS) by_kepler(sight, ephemeris, since_s);
#if IONOCAST_STATE_VECTORS
    else by_state_vector(sight, &ephemeris->orbit.vector, since_s);
#endif
}

double ionocast_vacuum_m(const ionocast_position_t *engine, const ionocast_sight_t *sight,
                         const ionocast_ephemeris_t *ephemeris)
{
    ionocast_sight_t other;

    if (ephemeris == sight->ephemeris) return sight->vacuum_m;
    other.signal = sight->signal;
    ionocast_place_satellite(&other, ephemeris, engine->time_s);
    return ionocast_distance_m(other.sent_m, engine->site.ecef_m, other.towards) - other.clock_m;
}
