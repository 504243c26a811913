/* Strips: vectors of at most 8 lanes, which suit the sides of a short FFT, and their transpose.
 * A program with long FFTs asks for WHOLE_STRIPS, which are as wide as any vector.
 */

#if LANES == 4 || defined(WHOLE_STRIPS)
#define STRIP LANES
#else
#define STRIP 8
#endif

typedef float strip __attribute__((vector_size(4 * STRIP)));
typedef int strip_indices __attribute__((vector_size(4 * STRIP)));
typedef float strip_in_memory __attribute__((vector_size(4 * STRIP), aligned(4), may_alias));

INLINE strip load_strip(const float *from) { return *(const strip_in_memory *)from; }
INLINE void store_strip(float *to, strip x) { *(strip_in_memory *)to = x; }

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (strip_indices){__VA_ARGS__})
#endif

/* Shuffles that stay within groups of four lanes, where they are cheap. */
#if STRIP == 4
#define IN_FOURS(a, b, i, j, k, l) SHUFFLE(a, b, i, j, k + 4, l + 4)
#elif STRIP == 8
#define IN_FOURS(a, b, i, j, k, l) SHUFFLE(a, b, i, j, k + 8, l + 8, i + 4, j + 4, k + 12, l + 12)
#else
#define FOUR(at, i, j, k, l) at + i, at + j, at + k + 16, at + l + 16
#define IN_FOURS(a, b, ...)                                                                        \
    SHUFFLE(a, b, FOUR(0, __VA_ARGS__), FOUR(4, __VA_ARGS__), FOUR(8, __VA_ARGS__),                \
            FOUR(12, __VA_ARGS__))
/* Groups i and j of a, then those of b. */
#define GROUP(i) 4 * (i), 4 * (i) + 1, 4 * (i) + 2, 4 * (i) + 3
#define GROUPS_OF(a, b, i, j) SHUFFLE(a, b, GROUP(i), GROUP(j), GROUP(i + 4), GROUP(j + 4))
#endif

INLINE strip reversed(strip x) {
#if STRIP == 4
    return SHUFFLE(x, x, 3, 2, 1, 0);
#elif STRIP == 8
    return SHUFFLE(x, x, 7, 6, 5, 4, 3, 2, 1, 0);
#else
    return SHUFFLE(x, x, 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0);
#endif
}

/* Lane j of x[i] becomes lane i of the strip at to + j stride. */
INLINE void store_transposed(float *to, int stride, const strip x[STRIP]) {
    strip t[STRIP];
    UNROLL(4) for (int i = 0; i < STRIP; i += 4) {
        const strip a = IN_FOURS(x[i], x[i + 1], 0, 1, 0, 1);
        const strip b = IN_FOURS(x[i], x[i + 1], 2, 3, 2, 3);
        const strip c = IN_FOURS(x[i + 2], x[i + 3], 0, 1, 0, 1);
        const strip d = IN_FOURS(x[i + 2], x[i + 3], 2, 3, 2, 3);
        t[i] = IN_FOURS(a, c, 0, 2, 0, 2);
        t[i + 1] = IN_FOURS(a, c, 1, 3, 1, 3);
        t[i + 2] = IN_FOURS(b, d, 0, 2, 0, 2);
        t[i + 3] = IN_FOURS(b, d, 1, 3, 1, 3);
    }
    UNROLL(4) for (int j = 0; j < 4; j++) {
#if STRIP == 4
        store_strip(to + j * stride, t[j]);
#elif STRIP == 8
        store_strip(to + j * stride, SHUFFLE(t[j], t[j + 4], 0, 1, 2, 3, 8, 9, 10, 11));
        store_strip(to + (j + 4) * stride, SHUFFLE(t[j], t[j + 4], 4, 5, 6, 7, 12, 13, 14, 15));
#else
        const strip a = GROUPS_OF(t[j], t[j + 4], 0, 2), b = GROUPS_OF(t[j + 8], t[j + 12], 0, 2);
        const strip c = GROUPS_OF(t[j], t[j + 4], 1, 3), d = GROUPS_OF(t[j + 8], t[j + 12], 1, 3);
        store_strip(to + j * stride, GROUPS_OF(a, b, 0, 2));
        store_strip(to + (j + 4) * stride, GROUPS_OF(c, d, 0, 2));
        store_strip(to + (j + 8) * stride, GROUPS_OF(a, b, 1, 3));
        store_strip(to + (j + 12) * stride, GROUPS_OF(c, d, 1, 3));
#endif
    }
}

/* to[j][i] = scale from[i][j], for i < height and j < width. Touches nothing outside them. */
INLINE void transpose(float *__restrict to, int to_stride, const float *__restrict from,
                      int from_stride, int height, int width, float scale) {
    const int whole_height = height - height % STRIP, whole_width = width - width % STRIP;
    for (int i = 0; i < whole_height; i += STRIP)
        for (int j = 0; j < whole_width; j += STRIP) {
            strip x[STRIP];
            UNROLL(8) for (int r = 0; r < STRIP; r++)
                x[r] = scale * load_strip(from + (i + r) * from_stride + j);
            store_transposed(to + j * to_stride + i, to_stride, x);
        }
    for (int i = 0; i < whole_height; i++)
        for (int j = whole_width; j < width; j++)
            to[j * to_stride + i] = scale * from[i * from_stride + j];
    for (int j = 0; j < width; j++)
        for (int i = whole_height; i < height; i++)
            to[j * to_stride + i] = scale * from[i * from_stride + j];
}
