/* The one receiver of an emulated device. */
#include "ionocast.h"

ionocast_t receiver;

__attribute__((section(".roots"), used)) const ionocast_counters_t *const counters = &receiver.counters;
