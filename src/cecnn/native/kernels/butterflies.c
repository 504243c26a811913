/* DFTs down the columns of an array of strips. Every lane is a transform of its own. */

typedef struct {
    strip re, im;
} complex_strip;

typedef struct {
    int size;
    int radices[5]; /* 8, 4, 2, odd; their product is the size, and the unused ones are 1 */
    const float (*roots)[2]; /* exp(-2 pi j k / size) */
} column_plan;

INLINE complex_strip pair(strip re, strip im) {
    const complex_strip x = {re, im};
    return x;
}

INLINE complex_strip plus(complex_strip a, complex_strip b) {
    return pair(a.re + b.re, a.im + b.im);
}

INLINE complex_strip minus(complex_strip a, complex_strip b) {
    return pair(a.re - b.re, a.im - b.im);
}

INLINE complex_strip times_j(complex_strip a) { return pair(-a.im, a.re); }

INLINE complex_strip turned(complex_strip a, const float root[2]) {
    return pair(a.re * root[0] - a.im * root[1], a.re * root[1] + a.im * root[0]);
}

/* The DFT of four values goes to y[0], y[step], ... */
INLINE void four(complex_strip x0, complex_strip x1, complex_strip x2, complex_strip x3,
                 complex_strip *y, int step) {
    const complex_strip a = plus(x0, x2), b = plus(x1, x3);
    const complex_strip c = minus(x0, x2), d = times_j(minus(x1, x3));
    y[0] = plus(a, b);
    y[step] = minus(c, d);
    y[2 * step] = minus(a, b);
    y[3 * step] = plus(c, d);
}

/* The DFT of x[0], x[gap], ... goes to y[0], y[step], ...; x is spent. */
INLINE void butterfly(const column_plan *plan, int radix, complex_strip *x, int gap,
                      complex_strip *y, int step) {
    if (radix == 2) {
        y[0] = plus(x[0], x[gap]);
        y[step] = minus(x[0], x[gap]);
    } else if (radix == 4) {
        four(x[0], x[gap], x[2 * gap], x[3 * gap], y, step);
    } else if (radix == 8) {
        const float half = 0.70710678f; /* the root of 1/2 */
        complex_strip sums[4], differences[4], *d = differences;
        UNROLL(4) for (int t = 0; t < 4; t++) {
            sums[t] = plus(x[t * gap], x[(t + 4) * gap]);
            differences[t] = minus(x[t * gap], x[(t + 4) * gap]);
        }
        four(sums[0], sums[1], sums[2], sums[3], y, 2 * step);
        four(d[0], pair(half * (d[1].re + d[1].im), half * (d[1].im - d[1].re)),
             pair(d[2].im, -d[2].re), pair(half * (d[3].im - d[3].re), -half * (d[3].re + d[3].im)),
             y + step, 2 * step);
    } else { /* Inputs t and radix - t have conjugate weights, as do the outputs. */
        const int pairs = radix / 2;
        const strip zero = {0};
        y[0] = x[0];
        UNROLL(2) for (int t = 1; t <= pairs; t++) {
            const complex_strip a = x[t * gap], b = x[(radix - t) * gap];
            x[t * gap] = plus(a, b);
            x[(radix - t) * gap] = times_j(minus(a, b));
            y[0] = plus(y[0], x[t * gap]);
        }
        UNROLL(2) for (int u = 1; u <= pairs; u++) {
            complex_strip even = x[0], odd = pair(zero, zero);
            UNROLL(2) for (int t = 1; t <= pairs; t++) {
                const float *root = plan->roots[t * u % radix * gap];
                const complex_strip a = x[t * gap], b = x[(radix - t) * gap];
                even = plus(even, pair(a.re * root[0], a.im * root[0]));
                odd = plus(odd, pair(b.re * root[1], b.im * root[1]));
            }
            y[u * step] = plus(even, odd);
            y[(radix - u) * step] = minus(even, odd);
        }
    }
}

/* One pass of Stockham's FFT: joins DFTs of length `done` in x to longer ones in y. */
INLINE int join(const column_plan *plan, int radix, int done, complex_strip *x, complex_strip *y) {
    const int gap = plan->size / radix;
    if (radix == 1) return done;
    UNROLL(8) for (int j = 0; j < gap; j++) {
        const int k = j % done;
        if (k) {
            UNROLL(8) for (int t = 1; t < radix; t++)
                x[j + t * gap] = turned(x[j + t * gap], plan->roots[t * k * (gap / done)]);
        }
        butterfly(plan, radix, x + j, gap, y + (j - k) * radix + k, done);
    }
    return done * radix;
}

/* The unnormalised DFT of x. The passes go back and forth; the result is in the array returned. */
INLINE complex_strip *column_dft(const column_plan *plan, complex_strip *x, complex_strip *y) {
    const int *r = plan->radices;
    int done = join(plan, r[0], 1, x, y);
    done = join(plan, r[1], done, y, x);
    done = join(plan, r[2], done, x, y);
    done = join(plan, r[3], done, y, x);
    join(plan, r[4], done, x, y);
    return (r[0] > 1) ^ (r[1] > 1) ^ (r[2] > 1) ^ (r[3] > 1) ^ (r[4] > 1) ? y : x;
}
