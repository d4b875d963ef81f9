/* Taking in per-satellite corrections, and keeping their table. */
#include "ionocast_private.h"

#define MAX_SIGMA 63

static uint32_t time_in(const uint16_t *batch, unsigned word)
{
    return get_pair(batch + BATCH_STAMP_S) + batch[word];
}

/* Drop what has no weight any more: it has ended, or a newer correction has covered it for `lag_s`. */
static void tidy(ionocast_t *receiver, uint32_t now_s, uint32_t lag_s)
{
    uint8_t covered[(MAX_SATELLITE + 1) / 8];
    uint16_t *batch = receiver->table, *end = batch + receiver->table_words, *kept = batch;

    ionocast_clear(covered, sizeof covered);
    while (batch < end) {
        uint16_t *next = batch + batch[BATCH_WORDS], *row = batch + BATCH_ROWS, *to = kept + BATCH_ROWS;
        uint32_t end_s = time_in(batch, BATCH_END_S), handover_s = batch[BATCH_HANDOVER_S];
        unsigned row_words = batch[BATCH_ROW_WORDS];

        if (end_s + lag_s > now_s && batch[BATCH_BASE] < IONOCAST_ISSUES) {
            unsigned covers =
                time_in(batch, BATCH_START_S) + handover_s + lag_s <= now_s && now_s + handover_s < end_s;

            ionocast_move(kept, batch, BATCH_ROWS * sizeof *batch);
            for (; row < next; row += row_words) {
                uint32_t satellite = KEY_SATELLITE(*row);

                if (!(covered[satellite / 8] >> satellite % 8 & 1)) {
                    covered[satellite / 8] |= (uint8_t)(covers << satellite % 8);
                    ionocast_move(to, row, row_words * sizeof *row);
                    to += row_words;
                }
            }
            if (to > kept + BATCH_ROWS) {
                kept[BATCH_WORDS] = (uint16_t)(to - kept);
                kept = to;
            }
        }
        batch = next;
    }
    receiver->table_words = (uint16_t)(kept - receiver->table);
}

int ionocast_age_batches(ionocast_t *receiver, const ionocast_payload_t *payload)
{
    uint16_t *batch, *end;

    tidy(receiver, payload->now_s, LAG_S);
    end = receiver->table + receiver->table_words;
    for (batch = receiver->table; batch < end; batch += batch[BATCH_WORDS]) {
        if (batch[BATCH_BASE] == IONOCAST_ISSUES - 1 && time_in(batch, BATCH_END_S) > payload->now_s) {
            return 0;
        }
    }
    for (batch = receiver->table; batch < end; batch += batch[BATCH_WORDS]) {
        /* Corrections to what becomes the oldest issue fade out now, to free it before the next comes. */
        uint32_t end_s = payload->start_s + batch[BATCH_HANDOVER_S];

        if (++batch[BATCH_BASE] == IONOCAST_ISSUES - 1 && end_s < time_in(batch, BATCH_END_S)) {
            batch[BATCH_END_S] = (uint16_t)(end_s - get_pair(batch + BATCH_STAMP_S));
        }
    }
    tidy(receiver, payload->now_s, LAG_S);
    return 1;
}

/* Read a frame into a batch's first words and up to `room` words of rows. The base is left as an age. */
static void read_batch(ionocast_payload_t *payload, uint16_t *batch, unsigned room)
{
    uint8_t coding[MAX_TERMS];
    unsigned least_sigma, shape, terms, term, rows, satellite = 0, at = BATCH_ROWS;

    batch[BATCH_BASE] = (uint16_t)ionocast_read_within(payload, 13, 0, payload->stamp_s);
    batch[BATCH_END_S] = (uint16_t)(10 * ionocast_read_within(payload, 12, 1, MAX_SPAN_S / 10));
    batch[BATCH_HANDOVER_S] = (uint16_t)ionocast_read_handover_s(payload);
    batch[BATCH_EDGE_GROWTH] = (uint16_t)ionocast_read(payload, 12);
    least_sigma = ionocast_read(payload, 6);
    shape = ionocast_read(payload, 8);
    terms = SHAPE_TERMS(shape);
    if (SHAPE_DEGREE(shape) > MAX_TIME_DEGREE || terms > MAX_TERMS) {
        payload->malformed = 1;
        return;
    }
    for (term = 0; term < terms; term++) {
        coding[term] = (uint8_t)ionocast_read(payload, 5);
    }
    for (rows = ionocast_read(payload, 6); rows && !payload->malformed; rows--) {
        unsigned fits = at + terms < room;
        uint32_t number = satellite + ionocast_read_code(payload, 1) + 1;
        uint32_t sigma = least_sigma + ionocast_read_code(payload, 1);

        payload->malformed |= number > MAX_SATELLITE || sigma > MAX_SIGMA;
        satellite = number;
        if (fits) {
            batch[at] = ROW_KEY(satellite, sigma);
        }
        for (term = 0; term < terms; term++) {
            int32_t count = ionocast_read_count(payload, coding[term] & 7, coding[term] >> 3);

            if (fits) {
                batch[at + 1 + term] = (uint16_t)count;
            }
        }
        at += 1 + terms;
    }
    batch[BATCH_WORDS] = (uint16_t)at;
    batch[BATCH_ROW_WORDS] = (uint16_t)(1 + terms);
    batch[BATCH_SHAPE] = (uint16_t)shape;
}

/* How many words of a batch, in whole rows, the table can take. */
static unsigned make_room(ionocast_t *receiver, const uint16_t *batch, uint32_t now_s)
{
    unsigned words = batch[BATCH_WORDS];

    tidy(receiver, now_s, LAG_S);
    if (receiver->table_words + words > IONOCAST_TABLE_WORDS) {
        tidy(receiver, now_s, 0);
    }
    while (words > BATCH_ROWS && receiver->table_words + words > IONOCAST_TABLE_WORDS) {
        words -= batch[BATCH_ROW_WORDS];
    }
    return words;
}

ionocast_event_t ionocast_take_satellites(ionocast_t *receiver, ionocast_payload_t *payload)
{
    const uint8_t *start = payload->next;
    uint16_t trial[BATCH_ROWS], *batch = receiver->table;
    uint32_t stamp_s = payload->stamp_s, end_s;
    unsigned base, words;

    read_batch(payload, trial, 0);
    if (payload->malformed) {
        return IONOCAST_MALFORMED;
    }
    for (base = 0;; base++) {
        if (base == receiver->issues || base == IONOCAST_ISSUES - 1) {
            return IONOCAST_NO_BASE;
        }
        if (receiver->issue[base].model.epoch_s == stamp_s - trial[BATCH_BASE]) {
            break;
        }
    }
    end_s = stamp_s + trial[BATCH_END_S];
    if (end_s > receiver->issue[base].model.end_s) {
        end_s = receiver->issue[base].model.end_s;
    }
    if (end_s <= payload->start_s) {
        return IONOCAST_UNTIMELY;
    }
    words = make_room(receiver, trial, payload->now_s);
    if (words > BATCH_ROWS) {
        ionocast_move(batch + words, batch, receiver->table_words * sizeof *batch);
        receiver->table_words = (uint16_t)(receiver->table_words + words);
        ionocast_rewind(payload, start);
        read_batch(payload, batch, words);
        put_pair(batch + BATCH_STAMP_S, stamp_s);
        put_pair(batch + BATCH_INVERSE_VALID, (uint32_t)ionocast_inverse((uint32_t)1000 * batch[BATCH_END_S]));
        put_pair(batch + BATCH_INVERSE_HANDOVER,
                 (uint32_t)ionocast_inverse((uint32_t)1000 * batch[BATCH_HANDOVER_S]));
        batch[BATCH_WORDS] = (uint16_t)words;
        batch[BATCH_START_S] = (uint16_t)(payload->start_s - stamp_s);
        batch[BATCH_END_S] = (uint16_t)(end_s - stamp_s);
        batch[BATCH_BASE] = (uint16_t)base;
    }
    return words == trial[BATCH_WORDS] ? IONOCAST_ACCEPTED : IONOCAST_NO_ROOM;
}
