/* UBX-RXM-SFRBX: the satellites' navigation messages, checked and gathered page by page.
 * A module hands on what it demodulated, so a weak signal's wrong bits must be caught here. */
#include <string.h>

#include "ionocast_module_private.h"

enum { SFRBX_HEAD_BYTES = 8, AT_WORDS = 4, MOST_WORDS = 10, MOST_QZSS = 10 };
enum { GPS_PREAMBLE = 0x8B, BEIDOU_PREAMBLE = 0x712, KLOBUCHAR_PAGE = 0x78 /* data ID 1, page ID 56 */ };

/* Issue numbers come round again, so a page from a satellite's last pass must not complete a set. */
#define PAGES_HOLD_S 100

typedef struct {
    uint8_t bytes[28]; /* without parity; the data start at `first` */
    unsigned fill, first, layout, number;
    uint32_t frame_s; /* the same for BeiDou's pages that were sent together, since they carry no issue number */
} page_t;

/* By layout: the bytes kept of a page, and a bit for each page that an ephemeris needs, from page 1. */
static const uint8_t page_bytes[] = {24, 16, 24, 9};
static const uint16_t needed_pages[] = {0x007, 0x01F, 0x007, 0x3FD};

static void append(page_t *page, uint32_t bits, unsigned width)
{
    for (; width--; page->fill++) {
        page->bytes[page->fill / 8] =
            (uint8_t)(page->bytes[page->fill / 8] | (bits >> width & 1) << (7 - page->fill % 8));
    }
}

static uint32_t parity_of(uint32_t bits)
{
    bits ^= bits >> 16;
    bits ^= bits >> 8;
    bits ^= bits >> 4;
    return 0x6996u >> (bits & 15) & 1;
}

static int gps_word_holds(uint32_t word)
{
    /* IS-GPS-200, table 20-XIV: the data bits that each of the six parity bits covers. */
    static const uint32_t masks[] = {0xEC7CD2, 0x763E69, 0xBB1F34, 0x5D8F9A, 0xAEC7CD, 0x2DEA27};
    uint32_t syndrome = 0;
    unsigned at;

    for (at = 0; at < 6; at++) {
        syndrome = syndrome << 1 | parity_of(word >> 6 & masks[at]);
    }
    /* Parity also covers the last two bits of the word before. The module has undone the second, which inverts the
     * word; the first may leave this pattern. */
    syndrome ^= word & 63;
    return syndrome == 0 || syndrome == 0x29;
}

static int gps_page(const uint32_t *words, unsigned count, page_t *page)
{
    unsigned at;

    if (count != 10 || (words[0] >> 22 & 255) != GPS_PREAMBLE) {
        return 0;
    }
    for (at = 0; at < count; at++) {
        if (!gps_word_holds(words[at])) {
            return 0;
        }
        append(page, words[at] >> 6, at < 2 ? 0 : 24);
    }
    page->layout = LAYOUT_LNAV;
    page->number = words[1] >> 8 & 7;
    return 1;
}

/* A word of I/NAV, from the even and the odd half of a nominal page (OS SIS ICD, 4.3.2). */
static int galileo_page(const uint32_t *words, unsigned count, page_t *page)
{
    static const uint8_t widths[] = {32, 32, 32, 18, 32, 32, 32, 10}; /* 114 bits; 82 and the CRC */
    unsigned at;

    if (count < 8 || words[0] >> 30 != 0 || words[4] >> 30 != 2) {
        return 0;
    }
    page->fill = 4;
    for (at = 0; at < 8; at++) {
        append(page, words[at] >> (32 - widths[at]), widths[at]);
    }
    if (ionocast_crc24q(page->bytes, sizeof page->bytes)) {
        return 0;
    }
    /* The last 16 bits of the word follow the odd half's two flags. */
    page->fill = 4 + 114;
    page->bytes[14] &= 0xFC;
    page->bytes[15] = page->bytes[16] = 0;
    append(page, words[4] >> 14, 16);
    page->layout = LAYOUT_INAV;
    page->number = ionocast_bits(page->bytes, 6, 6);
    page->first = 12;
    return 1;
}

/* BCH(15,11), of BDS-SIS-ICD-B1I 5.1.3. */
static int bch_holds(uint32_t data, uint32_t check)
{
    uint32_t rest = (data & 0x7FF) << 4 | (check & 15);
    unsigned shift;

    for (shift = 11; shift--;) {
        rest ^= (rest >> (shift + 4) & 1) * (UINT32_C(0x13) << shift);
    }
    return rest == 0;
}

/* A subframe of D1, or a page of the first subframe of D2, which fills five words. */
static int beidou_page(const uint32_t *words, unsigned count, int is_d2, page_t *page)
{
    unsigned subframe, at;
    uint32_t week_s;

    if (count != 10 || (words[0] >> 19 & 0x7FF) != BEIDOU_PREAMBLE || !bch_holds(words[0] >> 4, words[0])) {
        return 0;
    }
    for (at = 1; at < (is_d2 ? 5 : count); at++) {
        if (!bch_holds(words[at] >> 19, words[at] >> 4) || !bch_holds(words[at] >> 8, words[at])) {
            return 0;
        }
        append(page, words[at] >> 8, 22);
    }
    subframe = words[0] >> 12 & 7;
    week_s = (words[0] >> 4 & 255) << 12 | ionocast_bits(page->bytes, 0, 12);
    page->layout = is_d2 ? LAYOUT_D2 : LAYOUT_D1;
    page->number = is_d2 ? ionocast_bits(page->bytes, 12, 4) : subframe;
    page->first = is_d2 ? 16 : 12;
    page->frame_s = week_s - (is_d2 ? 3 : 6) * page->number;
    return !is_d2 || subframe == 1;
}

static void take_ionosphere_and_utc(ionocast_module_t *module, const page_t *page)
{
    unsigned at;

    for (at = 0; at < 4; at++) {
        module->klobuchar.alpha_q16[at] = ionocast_signed_bits(page->bytes, 8 + 8 * at, 8) * 65536;
        module->klobuchar.beta_q16[at] = ionocast_signed_bits(page->bytes, 40 + 8 * at, 8) * 65536;
    }
    if (!module->leap_is_told && page->bytes[18]) {
        module->leap_s = page->bytes[18];
    }
}

static void forget_old_pages(ionocast_pages_t *pages, const page_t *page, uint32_t now_s)
{
    unsigned at;

    if (pages->frame_s != page->frame_s || now_s - pages->heard_s + PAGES_HOLD_S > 2 * PAGES_HOLD_S) {
        pages->pages = 0;
    }
    for (at = 0; at < 5 && page->layout != LAYOUT_D2; at++) { /* D2's frame lasts 30 s */
        if ((uint16_t)(now_s - pages->page_heard_s[at]) > PAGES_HOLD_S) {
            pages->pages &= (uint16_t)~(1u << at);
        }
    }
}

static void gather(ionocast_module_t *module, uint16_t satellite, const page_t *page)
{
    ionocast_pages_t *pages = ionocast_pages_for(module, satellite);
    unsigned index = page->number - 1, size = page_bytes[page->layout], at;
    unsigned first = size * (index - (page->layout == LAYOUT_D2 && index)); /* D2's page 2 is not kept */

    if (!pages) {
        return;
    }
    forget_old_pages(pages, page, module->last_s);
    for (at = 0; at < size; at++) {
        pages->bits[first + at] = (uint8_t)ionocast_bits(page->bytes, page->first + 8 * at, 8);
    }
    if (index < 5) {
        pages->page_heard_s[index] = (uint16_t)module->last_s;
    }
    pages->layout = (uint8_t)page->layout;
    pages->heard_s = module->last_s;
    pages->frame_s = page->frame_s;
    pages->pages |= (uint16_t)(1u << index);
    if (pages->pages == needed_pages[page->layout]) {
        ionocast_pages_are_whole(module, pages);
    }
}

ionocast_heard_t ionocast_take_sfrbx(ionocast_module_t *module, const uint8_t *payload, unsigned bytes)
{
    uint32_t words[MOST_WORDS];
    unsigned count, at;
    uint16_t satellite;
    int system, holds;
    page_t page;

    if (bytes < SFRBX_HEAD_BYTES || bytes != SFRBX_HEAD_BYTES + 4u * payload[AT_WORDS] ||
        payload[AT_WORDS] > MOST_WORDS) {
        return IONOCAST_HEARD_NOTHING;
    }
    satellite = ionocast_satellite_from_ubx(payload[0], payload[1]);
    system = SYSTEM_OF(satellite);
    if (!satellite || system == IONOCAST_GLONASS || (system == IONOCAST_QZSS && payload[1] > MOST_QZSS)) {
        return IONOCAST_HEARD_NOTHING;
    }
    count = payload[AT_WORDS];
    for (at = 0; at < count; at++) {
        words[at] = ionocast_little_endian(payload + SFRBX_HEAD_BYTES + 4 * at, 4);
    }
    memset(&page, 0, sizeof page);
    holds = system == IONOCAST_GALILEO  ? galileo_page(words, count, &page)
            : system == IONOCAST_BEIDOU ? beidou_page(words, count, ionocast_is_geostationary(satellite), &page)
                                        : gps_page(words, count, &page);
    if (holds && system == IONOCAST_GPS && page.number == 4 && page.bytes[0] == KLOBUCHAR_PAGE) {
        take_ionosphere_and_utc(module, &page);
        return IONOCAST_HEARD_KLOBUCHAR;
    }
    if (holds && page.number >= 1 && page.number <= 10 && needed_pages[page.layout] >> (page.number - 1) & 1) {
        gather(module, satellite, &page);
    }
    return IONOCAST_HEARD_NOTHING;
}
