/* Complex rows whose length is known only at run time. This needs WHOLE_STRIPS. */

#define PI 3.14159265358979323846

typedef struct {
    float re, im;
} cplx;
typedef complex_strip cvec;

INLINE cplx number(float re, float im) {
    const cplx x = {re, im};
    return x;
}

INLINE cplx conjugate(cplx a) { return number(a.re, -a.im); }
INLINE cplx scaled(cplx a, float by) { return number(a.re * by, a.im * by); }
INLINE cplx added(cplx a, cplx b) { return number(a.re + b.re, a.im + b.im); }
INLINE float squared(cplx a) { return a.re * a.re + a.im * a.im; }
INLINE float turns_of(cplx a) { return __builtin_atan2f(a.im, a.re) * (float)(0.5 / PI); }
INLINE float root_of(float x) { return __builtin_sqrtf(x); }
INLINE float log_of(float x) { return __builtin_logf(x); }

INLINE cplx product(cplx a, cplx b) {
    return number(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

INLINE cplx phasor(float turns) {
    return number(__builtin_cosf((float)(2 * PI) * turns), __builtin_sinf((float)(2 * PI) * turns));
}

INLINE cvec spread(cplx a) { return pair(splat(a.re), splat(a.im)); }
INLINE cvec zeros(void) { return pair(splat(0), splat(0)); }
INLINE cvec conjugates(cvec a) { return pair(a.re, -a.im); }
INLINE cvec weighted(cvec a, vec by) { return pair(a.re * by, a.im * by); }
INLINE vec powers(cvec a) { return a.re * a.re + a.im * a.im; }
INLINE cplx in_lane(cvec a, int lane) { return number(a.re[lane], a.im[lane]); }
INLINE cplx summed(cvec a) { return number(lane_sum(a.re), lane_sum(a.im)); }

/* sum + a b, and sum - a b */
INLINE cvec plus_product(cvec sum, cvec a, cvec b) {
    return pair(sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re);
}

INLINE cvec minus_product(cvec sum, cvec a, cvec b) {
    return pair(sum.re - a.re * b.re + a.im * b.im, sum.im - a.re * b.im - a.im * b.re);
}

INLINE vec minimum(vec a, vec b) { return -maximum(-a, -b); }
INLINE vec ones_where(ivec mask) { return choose(mask, splat(1), splat(0)); }
INLINE int any_lane(ivec mask) { return lane_sum(ones_where(mask)) > 0; }

INLINE float lane_maximum(vec x) {
    float most = x[0];
    UNROLL(16) for (int i = 1; i < LANES; i++) most = MAX(most, x[i]);
    return most;
}

INLINE cvec either(ivec mask, cvec yes, cvec no) {
    return pair(choose(mask, yes.re, no.re), choose(mask, yes.im, no.im));
}

/* Row r has its real parts at `at + 2 r stride`, and its imaginary parts `stride` later. */
typedef struct {
    float *at;
    int stride;
} rows;

/* A row has MARGIN floats of its own on both sides. Its stride is an odd number of cache lines,
 * so that rows which are read side by side do not evict each other. */
#define MARGIN 16
#define STRIDE(n) ((PADDED(n) + 2 * MARGIN) | 16)

INLINE rows rows_in(float *memory, int n) {
    const rows x = {memory + MARGIN, STRIDE(n)};
    return x;
}

INLINE float *real_row(rows x, int r) { return x.at + (long)r * 2 * x.stride; }
INLINE float *imaginary_row(rows x, int r) { return real_row(x, r) + x.stride; }

INLINE rows from_row(rows x, int r) {
    x.at = real_row(x, r);
    return x;
}

INLINE rows from_entry(rows x, int k) {
    x.at += k;
    return x;
}

INLINE cvec get(rows x, int r, int k) {
    return pair(load_once(real_row(x, r) + k), load_once(imaginary_row(x, r) + k));
}

INLINE void put(rows x, int r, int k, cvec value) {
    store(real_row(x, r) + k, value.re);
    store(imaginary_row(x, r) + k, value.im);
}

INLINE cplx entry(rows x, int r, int k) {
    return number(real_row(x, r)[k], imaginary_row(x, r)[k]);
}

INLINE void set_entry(rows x, int r, int k, cplx value) {
    real_row(x, r)[k] = value.re;
    imaginary_row(x, r)[k] = value.im;
}

/* Zeros after entry n, to the end of the last vector and for a margin beyond. */
INLINE void end_row(float *x, int n) {
    UNROLL(4) for (int k = 0; k < MARGIN; k += LANES) {
        store(x + n + k, splat(0));
        store(x + PADDED(n) + k, splat(0));
    }
}

INLINE void end_rows(rows x, int count, int n) {
    for (int r = 0; r < 2 * count; r++) end_row(x.at + (long)r * x.stride, n);
}

/* Continues a row of n >= MARGIN entries cyclically into both margins. */
INLINE void wrap_row(float *x, int n) {
    copy(x - MARGIN, x + n - MARGIN, MARGIN);
    copy(x + n, x, MARGIN);
}

/* to[k] = the mean power of `count` rows. */
OUTLINE void mean_power(rows x, int count, int n, float *to) {
    for (int k = 0; k < n; k += LANES) {
        vec re = splat(0), im = splat(0);
        for (int r = 0; r < count; r++) {
            const cvec value = get(x, r, k);
            re += value.re * value.re;
            im += value.im * value.im;
        }
        store(to + k, (re + im) * (1.0f / count));
    }
}

/* The sum of weights[k] times the power of `count` rows. */
OUTLINE float energy_of(rows x, int count, const float *weights, int n) {
    vec sum = splat(0);
    for (int k = 0; k < n; k += LANES) {
        vec power = splat(0);
        for (int r = 0; r < count; r++) power += powers(get(x, r, k));
        sum += load(weights + k) * power;
    }
    return lane_sum(sum);
}

/* to = by x. It may take x's place. */
OUTLINE void scale_rows(rows x, int count, int n, float by, rows to) {
    for (int r = 0; r < count; r++)
        for (int k = 0; k < n; k += LANES) put(to, r, k, weighted(get(x, r, k), splat(by)));
}

/* to += by x */
OUTLINE void add_rows(rows x, int count, int n, float by, rows to) {
    for (int r = 0; r < count; r++)
        for (int k = 0; k < n; k += LANES)
            put(to, r, k, plus(get(to, r, k), weighted(get(x, r, k), splat(by))));
}

/* With their margins. */
INLINE void clear_rows(rows x, int count) { clear(x.at - MARGIN, 2 * count * x.stride); }
