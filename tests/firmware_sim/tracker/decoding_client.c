/* A module's bytes on standard input; all that the decoders make of them, as rows of 26 doubles. */
#include <stdio.h>

#include "ionocast_module.h"

#define ROW(...) fwrite((double[26]){__VA_ARGS__}, sizeof(double), 26, stdout)

static ionocast_module_t module;

static void write_all(void)
{
    const ionocast_ephemeris_t *e = &module.ephemeris;
    const ionocast_kepler_t *k = &e->orbit.kepler;
    const int32_t *a = module.klobuchar.alpha_q16, *b = module.klobuchar.beta_q16;
    const ionocast_signal_t *s;
    ionocast_heard_t heard;

    while ((heard = ionocast_module_next(&module))) {
        for (s = module.signals; heard == IONOCAST_HEARD_EPOCH && s < module.signals + module.count; s++) {
            ROW(heard, module.time_s, s->satellite, s->range_m, s->phase_cycles, s->doppler_hz, s->strength_db_hz,
                s->lock_lost, s->half_cycle);
        }
        if (heard == IONOCAST_HEARD_EPHEMERIS) {
            ROW(heard, e->satellite, e->name, e->toc_s, e->toe_s, e->stands_in, e->unhealthy, e->group_delay_s,
                e->clock_s, e->clock_rate, e->clock_rate_per_s, k->sqrt_a, k->eccentricity, k->m0_rad, k->omega0_rad,
                k->omega_rad, k->i0_rad, k->delta_n_rad_s, k->omega_dot_rad_s, k->i_dot_rad_s, k->cuc_rad, k->cus_rad,
                k->cic_rad, k->cis_rad, k->crc_m, k->crs_m);
        } else if (heard != IONOCAST_HEARD_EPOCH) {
            ROW(heard, a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]);
        }
    }
}

int main(int argc, char **argv)
{
    int byte;

    ionocast_module_init(&module);
    if (argc > 1) {
        sscanf(argv[1], "%d", &module.wanted_station);
    }
    while ((byte = getchar()) != EOF) {
        ionocast_module_put(&module, (uint8_t)byte);
        write_all();
    }
    ionocast_module_end(&module);
    write_all();
    ROW(0, module.status, module.leap_s, module.geoid_m);
    return 0;
}
