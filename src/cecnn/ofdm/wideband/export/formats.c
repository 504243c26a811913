/* Between rows of real and imaginary parts, and the caller's interleaved float, bf16 or int16. */

typedef unsigned uvec __attribute__((vector_size(4 * LANES)));

#if LANES == 4
#define EVERY_OTHER(i) i, i + 2, i + 4, i + 6
#define IN_TURNS(i) i, i + 4, i + 1, i + 5
#elif LANES == 8
#define EVERY_OTHER(i) i, i + 2, i + 4, i + 6, i + 8, i + 10, i + 12, i + 14
#define IN_TURNS(i) i, i + 8, i + 1, i + 9, i + 2, i + 10, i + 3, i + 11
#else
#define EIGHT_OTHERS(i) i, i + 2, i + 4, i + 6, i + 8, i + 10, i + 12, i + 14
#define EVERY_OTHER(i) EIGHT_OTHERS(i), EIGHT_OTHERS(i + 16)
#define FOUR_TURNS(i) i, i + 16, i + 1, i + 17, i + 2, i + 18, i + 3, i + 19
#define IN_TURNS(i) FOUR_TURNS(i), FOUR_TURNS(i + 4)
#endif

/* Where a pair of 16 bits has its real part, in a word of 32. */
#define REAL_SHIFT (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? 0 : 16)

INLINE long entry_bytes(int format) { return format == PUBLIC_MACRO(FLOAT) ? 8 : 4; }

INLINE vec words_at(const char *from) {
    vec x;
    __builtin_memcpy(&x, from, sizeof x);
    return x;
}

INLINE vec even_lanes(vec a, vec b) { return SHUFFLE(a, b, EVERY_OTHER(0)); }
INLINE vec every_second(const char *from) {
    return even_lanes(words_at(from), words_at(from + 4 * LANES));
}

INLINE vec every_fourth(const char *from) {
    return even_lanes(every_second(from), every_second(from + 8 * LANES));
}

/* Every `step`th word of 32 bits, of which `count` are left. It reads nothing beyond the last. */
INLINE vec every(int step, const char *from, int count) {
    if (count > LANES && step == 2) return every_second(from);
    if (count > LANES && step == 4) return every_fourth(from);
    if (count > LANES && step == 8)
        return even_lanes(every_fourth(from), every_fourth(from + 16 * LANES));
    float words[LANES] = {0};
    for (long i = 0; i < MIN(count, LANES); i++)
        __builtin_memcpy(words + i, from + 4 * step * i, 4);
    return load(words);
}

/* Entries k and on, of n that are `period` apart. Lanes past the end are zero. */
INLINE cvec read_entries(int format, const char *row, int period, int k, int n) {
    const char *from = row + entry_bytes(format) * period * k;
    if (format == PUBLIC_MACRO(FLOAT))
        return pair(every(2 * period, from, n - k), every(2 * period, from + 4, n - k));
    const uvec both = (uvec)every(period, from, n - k);
    const uvec re = both >> REAL_SHIFT << 16, im = both >> (16 - REAL_SHIFT) << 16;
    if (format == PUBLIC_MACRO(BF16)) return pair((vec)re, (vec)im);
    return pair(__builtin_convertvector((ivec)re >> 16, vec),
                __builtin_convertvector((ivec)im >> 16, vec));
}

/* To the nearest, and a tie away from zero. */
INLINE uvec as_bf16(vec x) { return ((uvec)x + 0x8000) >> 16; }

/* LANES entries. */
INLINE void write_entries(int format, char *to, cvec x) {
    if (format == PUBLIC_MACRO(FLOAT)) {
        const vec low = SHUFFLE(x.re, x.im, IN_TURNS(0));
        const vec high = SHUFFLE(x.re, x.im, IN_TURNS(LANES / 2));
        __builtin_memcpy(to, &low, sizeof low);
        __builtin_memcpy(to + sizeof low, &high, sizeof high);
        return;
    }
    const uvec both = as_bf16(x.re) << REAL_SHIFT | as_bf16(x.im) << (16 - REAL_SHIFT);
    __builtin_memcpy(to, &both, sizeof both);
}
