/* The invariants of the packed tables, for builds that define IONOCAST_ASSERT. */
#include "ionocast_private.h"

#ifdef IONOCAST_ASSERT

/* Returns the words that its revisions take. */
static unsigned check_batch(const ionocast_t *receiver, const uint16_t *batch)
{
    unsigned spare_words = HAS_REVISIONS(batch) ? REVISION_WORDS : 0, revision_words = 0, at;
    uint32_t last_satellite = 0;

    IONOCAST_ASSERT(SHAPE_TERMS(BATCH_SHAPE(batch)) <= MAX_TERMS);
    IONOCAST_ASSERT(BATCH_ROW_WORDS(batch) == 1 + SHAPE_TERMS(BATCH_SHAPE(batch)) + spare_words);
    IONOCAST_ASSERT(BATCH_BASE(batch) < receiver->issues);
    IONOCAST_ASSERT(batch[BATCH_END_S] <= MAX_SPAN_S && batch[BATCH_HANDOVER_S] > 0);
    IONOCAST_ASSERT(batch[BATCH_WORDS] > BATCH_ROWS);
    for (at = BATCH_ROWS; at < batch[BATCH_WORDS]; at += BATCH_ROW_WORDS(batch)) {
        IONOCAST_ASSERT(KEY_SATELLITE(batch[at]) > last_satellite); /* find_row relies on the order */
        last_satellite = KEY_SATELLITE(batch[at]);
        revision_words += spare_words;
    }
    IONOCAST_ASSERT(at == batch[BATCH_WORDS] && last_satellite <= MAX_SATELLITE);
    return revision_words;
}

static void check_arc(const ionocast_t *receiver, const uint16_t *arc)
{
    IONOCAST_ASSERT(SHAPE_TERMS(arc[ARC_SHAPE]) <= MAX_TERMS);
    IONOCAST_ASSERT(arc[ARC_WORDS] == ARC_COUNTS + SHAPE_TERMS(arc[ARC_SHAPE]));
    IONOCAST_ASSERT(arc[ARC_START_S] <= arc[ARC_END_S] && arc[ARC_END_S] <= MAX_SPAN_S);
    IONOCAST_ASSERT(arc_time_s(arc, ARC_END_S) <= receiver->held_until_s && !receiver->issues);
}

static void check_ranges(const ionocast_t *receiver)
{
    const ionocast_ranges_t *ranges = ranges_of(receiver);
    const ionocast_range_row_t *row, *other;

    IONOCAST_ASSERT(ranges->rows <= receiver->satellites);
    for (row = ranges->row; row < ranges->row + ranges->rows; row++) {
        IONOCAST_ASSERT(RANGE_SATELLITE(row) && RANGE_VALID_S(row) > 0);
        IONOCAST_ASSERT(get_pair(row->stamp_s) <= receiver->stamp_s);
        for (other = ranges->row; other < row; other++) {
            IONOCAST_ASSERT(RANGE_SATELLITE(other) != RANGE_SATELLITE(row));
        }
    }
}

static void check_carriers(const ionocast_carriers_t *table)
{
    const ionocast_carrier_row_t *row, *other;

    for (row = table->row; row < table->row + table->places; row++) {
        IONOCAST_ASSERT(!row->satellite == !row->at[0].valid_grade && row->satellite <= MAX_SATELLITE);
        IONOCAST_ASSERT(row->satellite || !row->at[1].valid_grade);
        for (other = table->row; other < row; other++) {
            IONOCAST_ASSERT(!row->satellite || other->satellite != row->satellite);
        }
    }
}

void ionocast_check(const ionocast_t *receiver)
{
    unsigned at, revision_words = 0;

    IONOCAST_ASSERT(receiver->issues <= IONOCAST_ISSUES);
    for (at = 1; at < receiver->issues; at++) {
        IONOCAST_ASSERT(receiver->issue[at].model.epoch_s < receiver->issue[at - 1].model.epoch_s);
    }
    IONOCAST_ASSERT(receiver->revision_words <= REVISION_ROOM(receiver));
    IONOCAST_ASSERT(receiver->table_words <= TABLE_ROOM(receiver) + receiver->revision_words);

    /* A batch and an arc both start with their length. */
    for (at = 0; at < receiver->table_words; at += receiver->table[at]) {
        IONOCAST_ASSERT(at + receiver->table[at] <= receiver->table_words);
        if (receiver->holds_arcs) {
            check_arc(receiver, receiver->table + at);
        } else {
            revision_words += check_batch(receiver, receiver->table + at);
        }
    }
    IONOCAST_ASSERT(revision_words == receiver->revision_words);
    if (receiver->ranges_at) {
        check_ranges(receiver);
    }
    if (receiver->carriers_at) {
        check_carriers(carriers_of(receiver));
    }
}

#endif
