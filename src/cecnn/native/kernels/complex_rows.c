/* Complex rows whose length is known only at run time, and linear algebra across them.
 * This needs WHOLE_STRIPS.
 */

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

INLINE int any_lane(ivec mask) { return lane_sum(choose(mask, splat(1), splat(0))) > 0; }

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

INLINE cvec get(rows x, int r, int k) {
    return pair(load_once(real_row(x, r) + k), load_once(imaginary_row(x, r) + k));
}

INLINE void put(rows x, int r, int k, cvec value) {
    store(real_row(x, r) + k, value.re);
    store(imaginary_row(x, r) + k, value.im);
}

/* Zeros after entry n, to the end of the last vector and for a margin beyond. */
INLINE void end_row(float *x, int n) {
    UNROLL(4) for (int k = 0; k < MARGIN; k += LANES) {
        store(x + n + k, splat(0));
        store(x + PADDED(n) + k, splat(0));
    }
}

/* Continues a row of n >= MARGIN entries cyclically into both margins. */
INLINE void wrap_row(float *x, int n) {
    copy(x - MARGIN, x + n - MARGIN, MARGIN);
    copy(x + n, x, MARGIN);
}

/* to[o step] = the sum over i of matrix[o][i] from[i step], for the first n entries. */
INLINE void mix(const cplx *matrix, int outputs, int inputs, rows from, rows to, int step, int n) {
    for (int k = 0; k < n; k += LANES)
        for (int first = 0; first < outputs; first += 4) {
            cvec sums[4] = {zeros(), zeros(), zeros(), zeros()};
            UNROLL(4) for (int i = 0; i < inputs; i++) {
                const cvec x = get(from, i * step, k);
                UNROLL(4) for (int o = 0; o < 4; o++) {
                    if (first + o >= outputs) continue;
                    sums[o] = plus_product(sums[o], spread(matrix[(first + o) * inputs + i]), x);
                }
            }
            UNROLL(4) for (int o = 0; o < 4; o++)
                if (first + o < outputs) put(to, (first + o) * step, k, sums[o]);
        }
}

/* A square matrix along the middle axis of rows (outer, size, inner). */
OUTLINE void mix_axis(const cplx *matrix, int outer, int size, int inner, rows from, rows to,
                      int n) {
    for (int o = 0; o < outer; o++)
        for (int i = 0; i < inner; i++) {
            const rows x = from_row(from, o * size * inner + i);
            const rows y = from_row(to, o * size * inner + i);
            switch (size) { /* the usual sizes get loops of their own */
            case 2: mix(matrix, 2, 2, x, y, inner, n); break;
            case 3: mix(matrix, 3, 3, x, y, inner, n); break;
            case 4: mix(matrix, 4, 4, x, y, inner, n); break;
            default: mix(matrix, size, size, x, y, inner, n);
            }
        }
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

/* The sum over k of weights[k] a[k] conj(b[k]), before its lanes are added up. */
INLINE cvec inner_product(rows a, rows b, const float *weights, int n) {
    vec re[2] = {splat(0), splat(0)}, im[2] = {splat(0), splat(0)};
    for (int k = 0; k < n; k += LANES) {
        const cvec x = weighted(get(a, 0, k), load(weights + k)), y = get(b, 0, k);
        re[0] += x.re * y.re;
        re[1] += x.im * y.im;
        im[0] += x.im * y.re;
        im[1] += x.re * y.im;
    }
    return pair(re[0] + re[1], im[0] - im[1]);
}

/* to[i][j] = the sum of weights[k] x_i[k] conj(x_j[k]), along the middle axis of rows
 * (outer, size, inner) and over all else. */
OUTLINE void gram(rows x, int outer, int size, int inner, const float *weights, int n, cplx *to) {
    for (int i = 0; i < size; i++)
        for (int j = 0; j <= i; j++) {
            cvec sum = zeros();
            for (int o = 0; o < outer; o++)
                for (int r = o * size * inner; r < (o * size + 1) * inner; r++)
                    sum = plus(sum, inner_product(from_row(x, r + i * inner),
                                                  from_row(x, r + j * inner), weights, n));
            to[j * size + i] = conjugate(to[i * size + j] = summed(sum));
        }
}
