/* The paper's CNN, as in network.py: gains = a2 * psi(a1 * |Z|^2 + b1) + b2.
 *
 * In the diagonal form each layer has one channel of MS real rows. In the block form a channel
 * is one row, and there are OUTER = MS^2 of them outside and INNER = MS in the hidden layer.
 */

typedef struct {
    fft_work fft;
    complex_row outer[OUTER * ROWS], inner[INNER * ROWS];
} network_work;

INLINE vec hidden_at(const complex_row *x, int r, int k) {
    return load(REAL(x, r) + k) + load(FIRST_BIAS[r] + k);
}

INLINE vec gain_at(const complex_row *x, int r, int k) {
    return load(REAL(x, r) + k) + load(SECOND_BIAS[r] + k);
}

#if SOFTMAX

INLINE void activate(complex_row *x) {
    float top = hidden_at(x, 0, 0)[0];
    vec tops = splat(top), totals = splat(0);
    for (int r = 0; r < MS; r++)
        for (int k = 0; k < BS; k += LANES)
            tops = maximum(tops, within(hidden_at(x, r, k), k, BS, top));
    for (int i = 0; i < LANES; i++) top = MAX(top, tops[i]);
    for (int r = 0; r < MS; r++)
        for (int k = 0; k < BS; k += LANES) {
            const vec score = maximum(within(hidden_at(x, r, k) - top, k, BS, 0), splat(-30));
            const vec weight = within(exponential(score), k, BS, 0);
            store(REAL(x, r) + k, weight);
            totals += weight;
        }
    const float scale = 1 / lane_sum(totals);
    for (int r = 0; r < MS; r++)
        for (int k = 0; k < BS; k += LANES) store(REAL(x, r) + k, scale * load(REAL(x, r) + k));
}

#else

INLINE void activate(complex_row *x) {
    for (int r = 0; r < MS; r++)
        for (int k = 0; k < BS; k += LANES) store(REAL(x, r) + k, relu(hidden_at(x, r, k)));
}

#endif

#if OUTER == 1

INLINE void measure(const complex_row *z, int m, complex_row *features) {
    for (int k = 0; k < BS; k += LANES) store(REAL(features, m) + k, power_at(&z[m], k));
}

INLINE void filter(const complex_row *gains, const complex_row *z, int m, complex_row *h) {
    for (int k = 0; k < BS; k += LANES) {
        const vec gain = gain_at(gains, m, k);
        store(h->re + k, gain * load(z[m].re + k));
        store(h->im + k, gain * load(z[m].im + k));
    }
}

#else /* Each bin has a Hermitian block, which travels as Re + Im. */

/* Row and column m, up to the diagonal. */
INLINE void measure(const complex_row *z, int m, complex_row *features) {
    for (int u = 0; u <= m; u++)
        for (int k = 0; k < BS; k += LANES) {
            const vec a = load(z[m].re + k), b = load(z[m].im + k);
            const vec c = load(z[u].re + k), d = load(z[u].im + k);
            const vec re = a * c + b * d, im = b * c - a * d;
            store(REAL(features, m * MS + u) + k, re + im);
            store(REAL(features, u * MS + m) + k, re - im);
        }
}

INLINE void filter(const complex_row *gains, const complex_row *z, int m, complex_row *h) {
    for (int k = 0; k < BS; k += LANES) {
        vec re = splat(0), im = splat(0);
        for (int u = 0; u < MS; u++) {
            const vec a = gain_at(gains, m * MS + u, k), b = gain_at(gains, u * MS + m, k);
            re += (a + b) * load(z[u].re + k) - (a - b) * load(z[u].im + k);
            im += (a + b) * load(z[u].im + k) + (a - b) * load(z[u].re + k);
        }
        store(h->re + k, 0.5f * re);
        store(h->im + k, 0.5f * im);
    }
}

#endif

/* A channel plus noise of unit variance in z, which is spent -> the estimate. */
static const complex_row *denoise(complex_row *z, network_work *w) {
    for (int m = 0; m < MS; m++) {
        dft(&z[m], &z[m], &w->fft);
        measure(z, m, w->outer);
    }
    convolve(FIRST_KERNEL, w->outer, OUTER, w->inner, INNER, &w->fft);
    activate(w->inner);
    convolve(SECOND_KERNEL, w->inner, INNER, w->outer, OUTER, &w->fft);
    complex_row *h = OUTER == 1 ? z : w->inner; /* a block needs all rows of z to the end */
    for (int m = 0; m < MS; m++) {
        filter(w->outer, z, m, &h[m]);
        idft(&h[m], &h[m], &w->fft);
    }
    return h;
}
