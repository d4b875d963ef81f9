/* The one tracker of an emulated device, and the loops that feed it. */
#include <string.h>

#include "ionocast_tracker.h"

static ionocast_tracker_t tracker;
static uint8_t key[64];

__attribute__((section(".roots"), used)) const ionocast_fix_t *const device_fix = &tracker.fix;
__attribute__((section(".roots"), used)) const double *const device_epoch_s = &tracker.module.time_s;
__attribute__((section(".roots"), used)) const int *const device_signals = &tracker.module.count;

/* The maths library sets errno, and newlib's own comes with a kilobyte of state for stdio. */
int *__errno(void)
{
    static int number;

    return &number;
}

void device_start(int sender, const ionocast_choices_t *choices, const uint8_t *given_key, uint32_t key_bytes, int station)
{
    ionocast_tracker_init(&tracker, sender, choices);
    tracker.module.wanted_station = station;
    if (key_bytes) {
        ionocast_tracker_set_key(&tracker, memcpy(key, given_key, key_bytes), key_bytes);
    }
}

/* Stops at the byte that ends an epoch, and returns how many it took; or 0 if it took all and none did. */
uint32_t device_from_module(const uint8_t *bytes, uint32_t count)
{
    uint32_t taken = 0;

    while (taken < count) {
        if (ionocast_tracker_from_module(&tracker, bytes[taken++])) {
            return taken;
        }
    }
    return 0;
}

int device_end_module(void)
{
    return ionocast_tracker_end_module(&tracker);
}

/* Returns for how long the radio may then sleep. */
uint32_t device_from_radio(const uint8_t *bytes, uint32_t count, uint32_t since_epoch_s)
{
    ionocast_tracker_since_epoch(&tracker, since_epoch_s);
    while (count--) {
        ionocast_tracker_from_radio(&tracker, *bytes++);
    }
    return ionocast_tracker_radio_sleep_s(&tracker);
}

/* Returns the length of the sentences. */
int device_solve(char *text)
{
    int length = 0, added;

    ionocast_tracker_solve(&tracker);
    while ((added = ionocast_tracker_sentence(&tracker, text + length))) {
        length += added;
    }
    return length;
}

/* Why no epoch comes; empty if they do. */
const char *device_problem(void)
{
    ionocast_module_status_t status = (ionocast_module_status_t)tracker.module.status;

    return status == IONOCAST_MODULE_OK ? "" : ionocast_module_status_text(status);
}
