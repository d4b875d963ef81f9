/* Finding frames in the bytes from a link, and deciding which of them to believe. */
#include <stddef.h>

#include "ionocast_private.h"

#define SYNC_0 0xE9
#define SYNC_1 0x1C
#define HEADER_BYTES 10
#define CRC_BYTES 3
#define NOTHING_DUE 0xFFFFu
#define LAST_STAMP_S 0xFFFE0000u /* no time that a frame implies can then wrap */

enum { AT_LENGTH = 2, AT_KIND, AT_SENDER, AT_SEQUENCE, AT_STAMP };
enum { TYPE_REGIONAL = 1, TYPE_SATELLITES, TYPE_ARCS, TYPE_RANGES = 5, TYPE_CARRIER, TYPE_BURST = 8 };

/* CRC-24Q, four bits at a time, in the top of a word. */
static int crc_is_right(const uint8_t *bytes, const uint8_t *end)
{
    static const uint32_t table[16] = {
        0x00000000, 0x864CFB00, 0x8AD50D00, 0x0C99F600, 0x93E6E100, 0x15AA1A00, 0x1933EC00, 0x9F7F1700,
        0xA1813900, 0x27CDC200, 0x2B543400, 0xAD18CF00, 0x3267D800, 0xB42B2300, 0xB8B2D500, 0x3EFE2E00,
    };
    uint32_t crc = 0;

    while (bytes < end) {
        crc ^= (uint32_t)*bytes++ << 24;
        crc = crc << 4 ^ table[crc >> 28];
        crc = crc << 4 ^ table[crc >> 28];
    }
    return crc == 0;
}

static void drop_data(ionocast_t *receiver)
{
    receiver->issues = 0;
    receiver->table_words = receiver->revision_words = 0;
    if (IONOCAST_RANGES && receiver->ranges_at) {
        ranges_of(receiver)->rows = 0;
    }
    if (IONOCAST_CARRIER && receiver->carriers_at) { /* the count of arcs goes on, so that none seems unbroken */
        ionocast_carriers_t *table = carriers_of(receiver);

        ionocast_clear(table->row, sizeof *table->row * table->places);
    }
    receiver->burst_period_s = 0;
}

static int is_ahead(uint32_t stamp_s, uint32_t now_s)
{
    return stamp_s > now_s && stamp_s - now_s > MAX_AHEAD_S;
}

/* A second without an answer must lie between two sources, or the change would look like a slip. */
static int is_free(const ionocast_t *receiver, uint32_t now_s)
{
    return !receiver->held_until_s || now_s > receiver->held_until_s + 1;
}

/* Check a frame's time, sender and order, and follow them if they pass. */
static ionocast_event_t admit(ionocast_t *receiver, const uint8_t *frame, ionocast_payload_t *payload)
{
    uint32_t stamp_s = payload->stamp_s;
    int clocked = payload->now_s != IONOCAST_TIME_UNKNOWN;
    uint8_t gap = (uint8_t)(frame[AT_SEQUENCE] - receiver->sequence - 1);

    if (receiver->wanted_sender != IONOCAST_ANY_SENDER && receiver->wanted_sender != frame[AT_SENDER]) {
        return IONOCAST_OTHER_SENDER;
    }
    if (!clocked) {
        payload->now_s = stamp_s;
    }
    receiver->clock_lead_s = (int32_t)(payload->now_s - stamp_s);
    if (stamp_s > LAST_STAMP_S || is_ahead(stamp_s, payload->now_s)) {
        return IONOCAST_UNTIMELY;
    }
    if (clocked && receiver->unclocked && is_ahead(receiver->stamp_s, payload->now_s)) {
        /* What came before the clock was set turns out to be from the future. */
        receiver->heard = 0;
        receiver->held_until_s = 0;
    }
    if (!receiver->heard || receiver->sender != frame[AT_SENDER]) {
        if (!is_free(receiver, payload->now_s)) {
            return IONOCAST_OTHER_SENDER;
        }
        drop_data(receiver);
    } else if (stamp_s < receiver->stamp_s || (stamp_s == receiver->stamp_s && gap >= 127)) {
        return IONOCAST_REPLAYED;
    } else if (frame[AT_SEQUENCE] != 0) { /* a sender that starts again counts from 0 */
        receiver->counters.lost += gap;
    }
    receiver->heard = 1;
    receiver->unclocked = !clocked;
    receiver->sender = frame[AT_SENDER];
    receiver->sequence = frame[AT_SEQUENCE];
    receiver->stamp_s = stamp_s;
    payload->start_s = stamp_s > payload->now_s ? stamp_s : payload->now_s;
    return IONOCAST_ACCEPTED;
}

static ionocast_event_t take_frame(ionocast_t *receiver, const uint8_t *frame, uint32_t now_s)
{
    unsigned type = frame[AT_KIND] & 15, is_signed = frame[AT_KIND] >> 4 & 1, at;
    unsigned signed_bytes = frame[AT_LENGTH] - CRC_BYTES - TAG_BYTES * is_signed;
    ionocast_payload_t payload;
    ionocast_event_t event;

    if (frame[AT_KIND] >> 5 != IONOCAST_FORMAT_VERSION) {
        return IONOCAST_UNKNOWN;
    }
    if (signed_bytes < HEADER_BYTES) {
        return IONOCAST_MALFORMED;
    }
#if IONOCAST_AUTH
    if (receiver->key_bytes && !(is_signed && ionocast_tag_matches(receiver, frame, signed_bytes))) {
        return IONOCAST_UNAUTHENTIC;
    }
#endif
    ionocast_rewind(&payload, frame + HEADER_BYTES);
    payload.end = frame + signed_bytes;
    payload.now_s = now_s;
    payload.stamp_s = 0;
    for (at = AT_STAMP; at < HEADER_BYTES; at++) {
        payload.stamp_s = payload.stamp_s << 8 | frame[at];
    }
    event = admit(receiver, frame, &payload);
    if (event != IONOCAST_ACCEPTED) {
        return event;
    }
#if IONOCAST_RANGES
    if (type == TYPE_RANGES && receiver->ranges_at) {
        return ionocast_take_ranges(receiver, &payload);
    }
#endif
#if IONOCAST_CARRIER
    if (type == TYPE_CARRIER && receiver->carriers_at) {
        return ionocast_take_carrier(receiver, &payload);
    }
#endif
    if (type == TYPE_BURST) {
        return ionocast_take_burst(receiver, &payload);
    }
    if (type < TYPE_REGIONAL || type > (IONOCAST_ARCS ? TYPE_ARCS : TYPE_SATELLITES)) {
        return IONOCAST_UNKNOWN;
    }
#if IONOCAST_ARCS
    if (receiver->holds_arcs != (type == TYPE_ARCS)) {
        if (!is_free(receiver, payload.now_s)) {
            return IONOCAST_OTHER_KIND;
        }
        drop_data(receiver);
        receiver->holds_arcs = type == TYPE_ARCS;
    }
    if (type == TYPE_ARCS) {
        return ionocast_take_arcs(receiver, &payload);
    }
#endif
    return type == TYPE_REGIONAL ? ionocast_take_regional(receiver, &payload)
                                 : ionocast_take_satellites(receiver, &payload);
}

static int starts_frame(const uint8_t *bytes)
{
    return bytes[0] == SYNC_0 && bytes[1] == SYNC_1 && bytes[AT_LENGTH] >= HEADER_BYTES + CRC_BYTES;
}

/* Some candidate ends here. Take it if its CRC is right; else keep what the unfinished ones need. */
static ionocast_event_t settle(ionocast_t *receiver, uint32_t now_s)
{
    uint8_t *bytes = receiver->frame;
    unsigned fill = receiver->fill, keep = fill - AT_LENGTH, due = NOTHING_DUE, at;

    for (at = 0; at + AT_LENGTH < fill; at++) {
        unsigned end = at + bytes[at + AT_LENGTH];

        if (!starts_frame(bytes + at)) {
            continue;
        }
        if (end == fill && crc_is_right(bytes + at, bytes + end)) {
            ionocast_event_t event = take_frame(receiver, bytes + at, now_s);

            receiver->counters.good++;
            receiver->counters.bad_crc += at > 0;
            receiver->last_event = (uint8_t)event;
            if (event > IONOCAST_REPEAT) {
                receiver->counters.skipped++;
                receiver->last_skip = (uint8_t)event;
            }
            receiver->fill = 0;
            receiver->due = NOTHING_DUE;
            ionocast_check(receiver);
            return event;
        }
        if (end > fill) {
            keep = at < keep ? at : keep;
            due = end < due ? end : due;
        }
    }
    receiver->counters.bad_crc += keep > 0;
    ionocast_move(bytes, bytes + keep, fill - keep);
    receiver->fill = (uint16_t)(fill - keep);
    receiver->due = (uint16_t)(due - keep);
    return IONOCAST_NO_FRAME;
}

/* Every sync is a candidate at once, so a false one can neither hide nor delay a frame that starts inside
 * it. The buffer begins at the oldest candidate, which ends within 255 bytes. */
ionocast_event_t ionocast_feed(ionocast_t *receiver, uint8_t byte, uint32_t now_s)
{
    uint8_t *bytes = receiver->frame;
    unsigned fill = receiver->fill;

    bytes[fill++] = byte;
    if (fill > AT_LENGTH) {
        unsigned at = fill - 1 - AT_LENGTH;

        if (starts_frame(bytes + at)) {
            if (at + byte < receiver->due) {
                receiver->due = (uint16_t)(at + byte);
            }
        } else if (at == 0) {
            bytes[0] = bytes[1];
            bytes[1] = byte;
            fill--;
        }
    }
    receiver->fill = (uint16_t)fill;
    return fill == receiver->due ? settle(receiver, now_s) : IONOCAST_NO_FRAME;
}

uint32_t ionocast_feed_bytes(ionocast_t *receiver, const uint8_t *bytes, uint32_t count, uint32_t now_s)
{
    uint32_t accepted = 0;

    while (count--) {
        accepted += ionocast_feed(receiver, *bytes++, now_s) == IONOCAST_ACCEPTED;
    }
    return accepted;
}

/* Only what both the library and its caller have is used, so nothing is written beyond the caller's receiver. */
void ionocast_init_sized(ionocast_t *receiver, int sender, unsigned satellites, unsigned parts)
{
    unsigned table_words = satellites * (parts & IONOCAST_PART_PHASE ? 32 + 8 : 32);
    unsigned end = (unsigned)(offsetof(ionocast_t, table) + sizeof(uint16_t) * table_words);
    unsigned carrier_places = parts / IONOCAST_PART_CARRIER_SATELLITE;
    unsigned carrier_bytes =
        (unsigned)(offsetof(ionocast_carriers_t, row) + sizeof(ionocast_carrier_row_t) * carrier_places);

    ionocast_clear(receiver, offsetof(ionocast_t, table));
    receiver->wanted_sender = (int16_t)sender;
    receiver->due = NOTHING_DUE;
    receiver->satellites = (uint16_t)(satellites < (IONOCAST_SATELLITES) ? satellites : (IONOCAST_SATELLITES));
    receiver->keeps_revisions = IONOCAST_PHASE && (parts & IONOCAST_PART_PHASE);
    if (IONOCAST_CARRIER && carrier_places) {
        ionocast_carriers_t *table;

        receiver->carriers_at = (uint16_t)end;
        table = carriers_of(receiver);
        ionocast_clear(table, carrier_bytes);
        table->places = (uint16_t)(carrier_places < (IONOCAST_CARRIER_SATELLITES) ? carrier_places
                                                                                  : (IONOCAST_CARRIER_SATELLITES));
    }
    if (IONOCAST_RANGES && (parts & IONOCAST_PART_RANGES)) {
        receiver->ranges_at = (uint16_t)(end + (carrier_places ? carrier_bytes : 0));
        ionocast_clear(ranges_of(receiver), offsetof(ionocast_ranges_t, row));
    }
}

/* For callers in other languages, which link to this name without the header. */
#undef ionocast_init
void ionocast_init(ionocast_t *receiver, int sender)
{
    ionocast_init_as_declared(receiver, sender);
}
#define ionocast_init ionocast_init_as_declared
