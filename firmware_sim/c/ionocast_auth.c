/* Checking a frame's tag: HMAC (RFC 2104) over SHA-256 (FIPS 180-4), written for size. */
#include "ionocast_private.h"

#if IONOCAST_AUTH

#define BLOCK_BYTES 64
#define DIGEST_BYTES 32
#define LEAST_KEY_BYTES 16

typedef struct {
    uint32_t state[8], block[BLOCK_BYTES / 4], bytes;
} hash_t;

static const uint32_t first_state[8] = {
    0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A, 0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19,
};

static const uint32_t round_constants[64] = {
    0x428A2F98, 0x71374491, 0xB5C0FBCF, 0xE9B5DBA5, 0x3956C25B, 0x59F111F1, 0x923F82A4, 0xAB1C5ED5,
    0xD807AA98, 0x12835B01, 0x243185BE, 0x550C7DC3, 0x72BE5D74, 0x80DEB1FE, 0x9BDC06A7, 0xC19BF174,
    0xE49B69C1, 0xEFBE4786, 0x0FC19DC6, 0x240CA1CC, 0x2DE92C6F, 0x4A7484AA, 0x5CB0A9DC, 0x76F988DA,
    0x983E5152, 0xA831C66D, 0xB00327C8, 0xBF597FC7, 0xC6E00BF3, 0xD5A79147, 0x06CA6351, 0x14292967,
    0x27B70A85, 0x2E1B2138, 0x4D2C6DFC, 0x53380D13, 0x650A7354, 0x766A0ABB, 0x81C2C92E, 0x92722C85,
    0xA2BFE8A1, 0xA81A664B, 0xC24B8B70, 0xC76C51A3, 0xD192E819, 0xD6990624, 0xF40E3585, 0x106AA070,
    0x19A4C116, 0x1E376C08, 0x2748774C, 0x34B0BCB5, 0x391C0CB3, 0x4ED8AA4A, 0x5B9CCA4F, 0x682E6FF3,
    0x748F82EE, 0x78A5636F, 0x84C87814, 0x8CC70208, 0x90BEFFFA, 0xA4506CEB, 0xBEF9A3F7, 0xC67178F2,
};

static uint32_t rotate(uint32_t word, unsigned bits)
{
    return word >> bits | word << (32 - bits);
}

static void compress(hash_t *hash)
{
    uint32_t v[8], *w = hash->block;
    unsigned round, i;

    for (i = 0; i < 8; i++) {
        v[i] = hash->state[i];
    }
    for (round = 0; round < 64; round++) {
        uint32_t early = w[(round + 1) % 16], late = w[(round + 14) % 16], a = v[0], e = v[4];
        uint32_t first = v[7] + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & v[5]) ^ (~e & v[6])) +
                         round_constants[round] + w[round % 16];
        uint32_t second = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & v[1]) | (v[2] & (a | v[1])));

        /* The word just used makes way for the one that is due 16 rounds on. */
        w[round % 16] += (rotate(early, 7) ^ rotate(early, 18) ^ early >> 3) + w[(round + 9) % 16] +
                         (rotate(late, 17) ^ rotate(late, 19) ^ late >> 10);
        v[7] = v[6];
        v[6] = v[5];
        v[5] = e;
        v[4] = v[3] + first;
        v[3] = v[2];
        v[2] = v[1];
        v[1] = a;
        v[0] = first + second;
    }
    for (i = 0; i < 8; i++) {
        hash->state[i] += v[i];
    }
}

static void add_byte(hash_t *hash, uint8_t byte)
{
    uint32_t *word = &hash->block[hash->bytes % BLOCK_BYTES / 4];

    *word = hash->bytes % 4 ? *word << 8 | byte : byte;
    if (++hash->bytes % BLOCK_BYTES == 0) {
        compress(hash);
    }
}

/* The hash of the padded key and then a message. The digest may take the message's place. */
static void hash_with_key(const ionocast_t *receiver, uint8_t pad, const uint8_t *message, uint32_t bytes,
                          uint8_t *digest)
{
    uint32_t bits = 8 * (BLOCK_BYTES + bytes), at;
    hash_t hash;

    ionocast_move(hash.state, first_state, sizeof first_state);
    hash.bytes = 0;
    for (at = 0; at < BLOCK_BYTES; at++) {
        add_byte(&hash, at < receiver->key_bytes ? receiver->key[at] ^ pad : pad);
    }
    for (at = 0; at < bytes; at++) {
        add_byte(&hash, message[at]);
    }
    add_byte(&hash, 0x80);
    while (hash.bytes % BLOCK_BYTES != BLOCK_BYTES - 8) {
        add_byte(&hash, 0);
    }
    for (at = 8; at--;) {
        add_byte(&hash, at < 4 ? (uint8_t)(bits >> 8 * at) : 0);
    }
    for (at = 0; at < DIGEST_BYTES; at++) {
        digest[at] = (uint8_t)(hash.state[at / 4] >> (24 - 8 * (at % 4)));
    }
}

int ionocast_tag_matches(const ionocast_t *receiver, const uint8_t *frame, uint32_t signed_bytes)
{
    uint8_t digest[DIGEST_BYTES];
    volatile uint8_t difference = 0; /* so that the compiler cannot stop at the first wrong byte */
    unsigned at;

    if (!receiver->key) {
        return 0;
    }
    hash_with_key(receiver, 0x36, frame, signed_bytes, digest);
    hash_with_key(receiver, 0x5C, digest, DIGEST_BYTES, digest);
    for (at = 0; at < TAG_BYTES; at++) {
        difference = (uint8_t)(difference | (digest[at] ^ frame[signed_bytes + at]));
    }
    return difference == 0;
}

ionocast_status_t ionocast_set_key(ionocast_t *receiver, const uint8_t *key, uint32_t key_bytes)
{
    int usable = key && key_bytes >= LEAST_KEY_BYTES && key_bytes <= BLOCK_BYTES;

    receiver->key = usable ? key : 0;
    receiver->key_bytes = (uint8_t)(usable ? key_bytes : 1); /* with no key, no tag matches */
    return usable ? IONOCAST_OK : IONOCAST_BAD_INPUT;
}

#endif
