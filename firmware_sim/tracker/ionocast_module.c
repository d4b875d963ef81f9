/* Finding UBX and RTCM 3 frames in one stream of bytes. After a false start the search resumes at the next byte. */
#include <string.h>

#include "ionocast_module_private.h"

#if IONOCAST_TRACKED > 255 || IONOCAST_MODULE_FRAME_BYTES < 1029 || IONOCAST_MODULE_FRAME_BYTES > 8192
#error "IONOCAST_TRACKED is at most 255, and IONOCAST_MODULE_FRAME_BYTES is from 1029 to 8192"
#endif

enum { RTCM_SYNC = 0xD3, UBX_SYNC = 0xB5, UBX_SECOND_SYNC = 0x62, UBX_RAWX = 0x0215, UBX_SFRBX = 0x0213 };
enum { HEAD_BYTES = 6, RTCM_FRAMING_BYTES = 6, UBX_FRAMING_BYTES = 8 };
enum { LEAP_S_SINCE_2017 = 18, MJD_OF_GPS_EPOCH = 44244, LEAP_UNKNOWN = 255 };

uint32_t ionocast_bits(const uint8_t *bytes, unsigned first, unsigned width)
{
    uint32_t value = 0;

    while (width) {
        unsigned left = 8 - first % 8, taken = left < width ? left : width;

        value = value << taken | (bytes[first / 8] >> (left - taken) & ((1u << taken) - 1));
        first += taken;
        width -= taken;
    }
    return value;
}

int32_t ionocast_signed_bits(const uint8_t *bytes, unsigned first, unsigned width)
{
    uint32_t sign = UINT32_C(1) << (width - 1);

    return (int32_t)((ionocast_bits(bytes, first, width) ^ sign) - sign);
}

uint32_t ionocast_little_endian(const uint8_t *bytes, unsigned count)
{
    uint32_t value = 0;

    while (count--) {
        value = value << 8 | bytes[count];
    }
    return value;
}

uint32_t ionocast_crc24q(const uint8_t *bytes, unsigned count)
{
    /* The remainders of the polynomial 0x1864CFB, four bits at a time. */
    static const uint32_t rests[16] = {
        0x000000, 0x864CFB, 0x8AD50D, 0x0C99F6, 0x93E6E1, 0x15AA1A, 0x1933EC, 0x9F7F17,
        0xA18139, 0x27CDC2, 0x2B5434, 0xAD18CF, 0x3267D8, 0xB42B23, 0xB8B2D5, 0x3EFE2E,
    };
    uint32_t crc = 0;

    while (count--) {
        crc ^= (uint32_t)*bytes++ << 16;
        crc = crc << 4 ^ rests[crc >> 20 & 15];
        crc = crc << 4 ^ rests[crc >> 20 & 15];
    }
    return crc & 0xFFFFFF;
}

/* The size that a frame's first bytes announce; 0 if they start none that the buffer holds. */
static unsigned announced_bytes(ionocast_module_t *module)
{
    const uint8_t *head = module->buffer;
    uint32_t size = ionocast_little_endian(head + 4, 2);
    int is_rawx = ionocast_bits(head, 16, 16) == UBX_RAWX;

    if (head[0] == RTCM_SYNC) {
        return head[1] < 4 ? RTCM_FRAMING_BYTES + ionocast_bits(head, 14, 10) : 0;
    }
    if (head[0] != UBX_SYNC || head[1] != UBX_SECOND_SYNC || (is_rawx && size % 32 != 16)) {
        return 0;
    }
    if (size + UBX_FRAMING_BYTES > IONOCAST_MODULE_FRAME_BYTES) {
        if (is_rawx) {
            module->status = IONOCAST_MODULE_TOO_LONG;
        }
        return 0;
    }
    return size + UBX_FRAMING_BYTES;
}

static int is_sound(const uint8_t *frame, unsigned size)
{
    unsigned sum = 0, sum_of_sums = 0, at;

    if (frame[0] == RTCM_SYNC) {
        return ionocast_crc24q(frame, size) == 0;
    }
    for (at = 2; at < size - 2; at++) {
        sum += frame[at];
        sum_of_sums += sum;
    }
    return (uint8_t)sum == frame[size - 2] && (uint8_t)sum_of_sums == frame[size - 1];
}

/* Drops that many bytes, and all after them that can start no frame. */
static void drop(ionocast_module_t *module, unsigned count)
{
    while (count < module->fill && module->buffer[count] != RTCM_SYNC && module->buffer[count] != UBX_SYNC) {
        count++;
    }
    module->fill = (uint16_t)(module->fill - count);
    memmove(module->buffer, module->buffer + count, module->fill);
    module->due = HEAD_BYTES;
}

/* Message 1013 has the date in UTC, and the leap seconds. */
static void take_system_parameters(ionocast_module_t *module, const uint8_t *payload)
{
    uint32_t day = ionocast_bits(payload, 24, 16), leap_s = ionocast_bits(payload, 62, 8);

    if (day > MJD_OF_GPS_EPOCH) {
        ionocast_vote_date(module, (day - MJD_OF_GPS_EPOCH) * 86400 + ionocast_bits(payload, 40, 17), 1);
        if (leap_s && leap_s != LEAP_UNKNOWN && !module->leap_is_told) {
            module->leap_s = (uint8_t)leap_s;
        }
    }
}

static ionocast_heard_t take_frame(ionocast_module_t *module, unsigned size, int *is_taken)
{
    const uint8_t *frame = module->buffer;
    uint32_t number;

    if (module->status == IONOCAST_MODULE_NO_FRAME) {
        module->status = IONOCAST_MODULE_NO_RAW;
    }
    if (frame[0] == UBX_SYNC) {
        number = ionocast_bits(frame, 16, 16);
        if (number == UBX_RAWX) {
            return ionocast_take_rawx(module, frame + HEAD_BYTES, size - UBX_FRAMING_BYTES);
        }
        if (number == UBX_SFRBX) {
            return ionocast_take_sfrbx(module, frame + HEAD_BYTES, size - UBX_FRAMING_BYTES);
        }
    } else if (size >= RTCM_FRAMING_BYTES + 9) {
        number = ionocast_bits(frame, 24, 12);
        if (number > 1070 && number < 1140) {
            return ionocast_take_msm(module, frame + 3, size - RTCM_FRAMING_BYTES, is_taken);
        }
        if (number == 1013) {
            take_system_parameters(module, frame + 3);
        } else {
            ionocast_take_rtcm_ephemeris(module, frame + 3, size - RTCM_FRAMING_BYTES);
        }
    }
    return IONOCAST_HEARD_NOTHING;
}

/* Looks at the start of the buffer, once `due` bytes are there or no more will come. */
static ionocast_heard_t settle(ionocast_module_t *module)
{
    unsigned size = module->fill >= HEAD_BYTES ? announced_bytes(module) : 0;
    ionocast_heard_t heard = IONOCAST_HEARD_NOTHING;
    int is_taken = 1;

    if (size > module->fill && !module->has_ended) {
        module->due = (uint16_t)size;
    } else if (!size || size > module->fill || !is_sound(module->buffer, size)) {
        module->bad_frames += size > 0;
        drop(module, 1);
    } else {
        heard = take_frame(module, size, &is_taken);
        if (is_taken) {
            module->frames++;
            drop(module, size);
        }
    }
    return heard;
}

void ionocast_module_init(ionocast_module_t *module)
{
    memset(module, 0, sizeof *module);
    module->wanted_station = module->station = IONOCAST_ANY_STATION;
    module->status = IONOCAST_MODULE_NO_FRAME;
    module->leap_s = LEAP_S_SINCE_2017;
    module->closed_week_ms = NO_WEEK_MS;
    module->due = HEAD_BYTES;
}

void ionocast_module_put(ionocast_module_t *module, uint8_t byte)
{
    module->has_ended = 0;
    if (!module->fill && byte != RTCM_SYNC && byte != UBX_SYNC) {
        ionocast_take_text(module, byte);
    } else if (module->fill < sizeof module->buffer) {
        module->buffer[module->fill++] = byte;
    }
}

void ionocast_module_end(ionocast_module_t *module)
{
    module->has_ended = 1;
}

ionocast_heard_t ionocast_module_next(ionocast_module_t *module)
{
    ionocast_heard_t heard = IONOCAST_HEARD_NOTHING;

    while (!heard) {
        if (module->is_redated) {
            module->is_redated = 0;
            heard = IONOCAST_HEARD_NEW_DATE;
        } else if (module->has_whole_pages && module->near_s) {
            heard = ionocast_next_ephemeris(module) ? IONOCAST_HEARD_EPHEMERIS : IONOCAST_HEARD_NOTHING;
        } else if (module->fill >= module->due || (module->has_ended && module->fill)) {
            heard = settle(module);
        } else {
            return module->has_ended ? ionocast_end_msm_epoch(module) : IONOCAST_HEARD_NOTHING;
        }
    }
    return heard;
}

const char *ionocast_module_status_text(ionocast_module_status_t status)
{
    static const char *const texts[] = {
        "ok",
        "no UBX or RTCM 3 comes: check the wiring and the baud rate, and turn on raw measurements",
        "no raw measurements come: turn on RXM-RAWX and RXM-SFRBX, or MSM and ephemerides",
        "no date yet: the module needs the sky, and must send ephemerides",
        "MSM of several stations comes: choose the module's own number",
        "RXM-RAWX is too long: turn off a band, or raise IONOCAST_MODULE_FRAME_BYTES",
    };

    return (unsigned)status < sizeof texts / sizeof *texts ? texts[status] : "?";
}
