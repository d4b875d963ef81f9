/* For libFuzzer. An input is a series of pieces: a kind, a length of two bytes, and a payload. Most kinds are given
 * right checksums and parities here, so that damage reaches the code behind them. */
#include <assert.h>
#include <string.h>

#include "ionocast_module_private.h"
#include "ionocast_tracker.h"

enum { NOISE, RTCM, RAWX, SFRBX, RADIO, FIX, END, KINDS };
enum { MOST_BYTES = 4200 };

static ionocast_tracker_t tracker;

static void write_sentences(void)
{
    char line[IONOCAST_SENTENCE_BYTES];
    int length;

    while ((length = ionocast_tracker_sentence(&tracker, line))) {
        assert(length == (int)strlen(line) && length == (int)strspn(line, "$*,.-\r\n0123456789ABCDEFGLMNQRSTVWP"));
    }
}

/* A byte, or -1 for the end of a recording. */
static void from_module(int byte)
{
    assert(tracker.module.fill < sizeof tracker.module.buffer);
#ifdef DECODERS_ALONE
    byte < 0 ? ionocast_module_end(&tracker.module) : ionocast_module_put(&tracker.module, (uint8_t)byte);
    while (ionocast_module_next(&tracker.module)) {
        assert(tracker.module.count <= IONOCAST_TRACKED);
    }
#else
    if (byte < 0 ? ionocast_tracker_end_module(&tracker) : ionocast_tracker_from_module(&tracker, (uint8_t)byte)) {
        ionocast_tracker_solve(&tracker);
        ionocast_tracker_radio_sleep_s(&tracker);
        write_sentences();
    }
#endif
}

static uint32_t bch(uint32_t data)
{
    uint32_t rest = (data & 0x7FF) << 4;

    for (int shift = 10; shift >= 0; shift--) {
        rest ^= (rest >> (shift + 4) & 1) * (0x13u << shift);
    }
    return rest;
}

static void seal_galileo(uint32_t *words)
{
    uint8_t bytes[25] = {0};

    for (unsigned at = 0; at < 196; at++) {
        unsigned from = at < 114 ? at : at + 14;

        bytes[(at + 4) / 8] |= (uint8_t)((words[from / 32] >> (31 - from % 32) & 1) << (7 - (at + 4) % 8));
    }
    words[6] = (words[6] & ~0x3FFFu) | ionocast_crc24q(bytes, 25) >> 10;
    words[7] = ionocast_crc24q(bytes, 25) << 22;
}

static void seal_words(uint8_t *payload, size_t size)
{
    static const uint32_t masks[] = {0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27};
    uint32_t words[10] = {0};

    if (size < 8 + 32 || size > 8 + sizeof words) {
        return;
    }
    memcpy(words, payload + 8, size - 8);
    for (int at = 0; at < 10 && payload[0] != 2; at++) {
        if (payload[0] == 3) {
            words[at] = at ? (words[at] & ~255u) | bch(words[at] >> 19) << 4 | bch(words[at] >> 8)
                           : (words[at] & ~15u) | bch(words[at] >> 4);
        } else {
            words[at] &= ~63u;
            for (int bit = 0; bit < 6; bit++) {
                words[at] |= (uint32_t)__builtin_parity(words[at] >> 6 & masks[bit]) << (5 - bit);
            }
        }
    }
    if (payload[0] == 2) {
        seal_galileo(words);
    }
    memcpy(payload + 8, words, size - 8);
}

static size_t seal(int kind, const uint8_t *payload, size_t size, uint8_t *frame)
{
    uint8_t sum = 0, sum_of_sums = 0;
    uint32_t crc;

    if (kind == RTCM) {
        size %= 1024;
        memcpy(frame, (uint8_t[]){0xD3, (uint8_t)(size >> 8), (uint8_t)size}, 3);
        memcpy(frame + 3, payload, size);
        crc = ionocast_crc24q(frame, (unsigned)size + 3);
        memcpy(frame + 3 + size, (uint8_t[]){(uint8_t)(crc >> 16), (uint8_t)(crc >> 8), (uint8_t)crc}, 3);
        return size + 6;
    }
    memcpy(frame, (uint8_t[]){0xB5, 0x62, 2, kind == RAWX ? 0x15 : 0x13, (uint8_t)size, (uint8_t)(size >> 8)}, 6);
    memcpy(frame + 6, payload, size);
    if (kind == SFRBX) {
        seal_words(frame + 6, size);
    }
    for (size_t at = 2; at < size + 6; at++) {
        sum_of_sums += sum += frame[at];
    }
    frame[size + 6] = sum;
    frame[size + 7] = sum_of_sums;
    return size + 8;
}

/* Any numbers, within what the engine promises of the time and the counts. */
static void write_any_fix(const uint8_t *payload, size_t size)
{
    memcpy(&tracker.fix, payload, size < sizeof tracker.fix ? size : sizeof tracker.fix);
    tracker.fix.time_s = 1e9 + (double)size * 777777.77;
    tracker.fix.seen_count %= IONOCAST_CHANNELS + 1;
    tracker.sentences_left = 1;
    tracker.next_sentence = 0;
    write_sentences();
}

static void take(int kind, const uint8_t *payload, size_t size)
{
    static uint8_t frame[MOST_BYTES + 8];

    if (kind == RTCM || kind == RAWX || kind == SFRBX) {
        size = seal(kind, payload, size, frame);
        payload = frame;
    }
    if (kind == FIX) {
        write_any_fix(payload, size);
    } else if (kind == END) {
        from_module(-1);
    }
    for (size_t at = 0; at < size && kind <= RADIO; at++) {
        kind == RADIO ? (void)ionocast_feed(&tracker.receiver, payload[at], tracker.now_s) : from_module(payload[at]);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t left)
{
#ifdef DECODERS_ALONE
    memset(&tracker.fix, 0, sizeof tracker.fix);
    ionocast_module_init(&tracker.module);
    ionocast_init(&tracker.receiver, IONOCAST_ANY_SENDER);
#else
    ionocast_tracker_init(&tracker, IONOCAST_ANY_SENDER, 0);
#endif
    while (left >= 3) {
        size_t size = (size_t)(data[1] << 8 | data[2]) % MOST_BYTES;

        size = size < left - 3 ? size : left - 3;
        take(data[0] % KINDS, data + 3, size);
        data += 3 + size;
        left -= 3 + size;
    }
    return 0;
}
