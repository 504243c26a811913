/* Vectors of floats, as wide as the target's registers, and the rows that they run along.
 *
 * No system header is included, so that an export named math.h or string.h cannot hide one.
 */

#ifndef __GNUC__
#error "This file uses the vector types of GCC and Clang. Compile it with one of them."
#endif

#if defined(CECNN_LANES) /* 4, 8 or 16 */
#define LANES CECNN_LANES
#elif defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX__)
#define LANES 8
#else
#define LANES 4
#endif

/* Sizes reach the kernels as constants. Inlined and unrolled, their arrays become registers.
 * Builds for debugging are spared both, which would take them many seconds. */
#if defined(__OPTIMIZE__) && !defined(__SANITIZE_ADDRESS__)
#define FOR_SPEED 1
#define INLINE static inline __attribute__((always_inline, unused))
#else
#define FOR_SPEED 0
#define INLINE static inline __attribute__((unused))
#endif
#define OUTLINE static __attribute__((noinline, unused))

/* Clang unrolls well by itself, and would obey the pragma before it knows the sizes. */
#if FOR_SPEED && !defined(__clang__) && __GNUC__ >= 8
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(times) PRAGMA(GCC unroll times)
#else
#define UNROLL(times)
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define ROUND_UP(n, step) (((n) + (step) - 1) / (step) * (step))
#define PADDED(n) ROUND_UP(n, 16) /* whole vectors on every target */

/* A row holds BS antennas or BS bins, and zeros up to PADDED of their number. The rest is room
 * for vectors that overhang the end. */
#ifdef BINS
#define ROW (PADDED(BINS) + 16)
typedef float row[ROW];
typedef struct {
    row re, im;
} complex_row;
#endif

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int ivec __attribute__((vector_size(4 * LANES)));
typedef float vec_in_memory __attribute__((vector_size(4 * LANES), aligned(4), may_alias));

INLINE vec load(const float *from) { return *(const vec_in_memory *)from; }
INLINE void store(float *to, vec x) { *(vec_in_memory *)to = x; }
INLINE void copy(float *to, const float *from, int n) { __builtin_memcpy(to, from, 4ul * n); }
INLINE void clear(float *to, int n) { __builtin_memset(to, 0, 4ul * n); }
INLINE void clear_padding(float *x, int n) { clear(x + n, PADDED(n) - n); }

/* For a vector that is used several times. GCC would load it again for each use on x86. */
INLINE vec load_once(const float *from) {
    vec x = load(from);
#if FOR_SPEED && (defined(__AVX512F__) && LANES == 16 || defined(__AVX__) && LANES == 8)
    __asm__("" : "+v"(x));
#endif
    return x;
}

INLINE vec splat(float x) {
    const vec zero = {0};
    return x - zero;
}

INLINE vec choose(ivec mask, vec yes, vec no) {
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
}

/* GCC does not find x86's instruction for this by itself. */
INLINE vec maximum(vec a, vec b) {
#if defined(__AVX512F__) && LANES == 16 && !defined(__clang__)
    return __builtin_ia32_maxps512_mask(a, b, a, -1, 4);
#elif defined(__AVX__) && LANES == 8
    return __builtin_ia32_maxps256(a, b);
#else
    return choose(a > b, a, b);
#endif
}

INLINE vec relu(vec x) { return maximum(x, splat(0)); }

INLINE vec lane_numbers(void) {
    static const float lane[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(lane);
}

/* x holds the entries from k on of a row of n. Its lanes past the end become `outside`. */
INLINE vec within(vec x, int k, int n, float outside) {
    return n % LANES ? choose(lane_numbers() < (float)(n - k), x, splat(outside)) : x;
}

INLINE float lane_sum(vec x) {
    typedef float quad __attribute__((vector_size(16)));
    const union {
        vec whole;
        quad quads[LANES / 4];
    } parts = {x};
    quad total = parts.quads[0];
    UNROLL(4) for (int i = 1; i < LANES / 4; i++) total += parts.quads[i];
    return (total[0] + total[2]) + (total[1] + total[3]);
}

INLINE float row_sum(const float *x, int n) {
    vec total = splat(0);
    UNROLL(4) for (int k = 0; k < n; k += LANES) total += within(load(x + k), k, n, 0);
    return lane_sum(total);
}

#ifdef BINS
INLINE vec power_at(const complex_row *x, int k) {
    const vec re = load(x->re + k), im = load(x->im + k);
    return re * re + im * im;
}
#endif

/* The functions below are good to about 2e-7. libm's take one number at a time. */

#define LOG_OF_2 0.69314718f

/* x = 2^e m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)) by its series. Needs x > 0. */
INLINE vec logarithm(vec x) {
    const ivec e = ((ivec)x - (ivec)splat(0.70710678f)) >> 23;
    const vec m = (vec)((ivec)x - e * (1 << 23));
    const vec s = (m - 1.0f) / (m + 1.0f), q = s * s;
    const vec series = 2.0f + q * (2.0f / 3 + q * (2.0f / 5 + q * (2.0f / 7)));
    return __builtin_convertvector(e, vec) * LOG_OF_2 + s * series;
}

/* exp x = 2^e exp r with r near 0, and exp r by its series. Needs |x| < 80. */
INLINE vec exponential(vec x) {
    const ivec biased = __builtin_convertvector(x * (1 / LOG_OF_2) + 127.5f, ivec);
    const vec r = x - __builtin_convertvector(biased - 127, vec) * LOG_OF_2;
    const vec tail = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
    return (vec)(biased << 23) * (1.0f + r * (1.0f + r * (0.5f + r * tail)));
}

INLINE vec sigmoid(vec x) {
    return 1.0f / (1.0f + exponential(maximum(-maximum(x, splat(-40)), splat(-40))));
}

/* Halving and negating the exponent comes within 9%; Newton's method does the rest. */
INLINE vec inverse_sqrt(vec x) {
    vec y = (vec)((3 * 127 << 22) - ((ivec)x >> 1));
    UNROLL(3) for (int i = 0; i < 3; i++) y *= 1.5f - 0.5f * x * y * y;
    return y;
}
