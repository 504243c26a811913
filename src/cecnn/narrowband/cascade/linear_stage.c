/* The cascade's linear stage, as in linear_stage.py. MODES = MS_BINS x BS. */

typedef struct {
    float re[PADDED(MODES)], im[PADDED(MODES)];
} modes;

typedef struct {
    modes observed, other;
} linear_work;

/* Adds conj(row i of the eigenvectors) times entry i of x - root mean. */
INLINE void project(const complex_row *x, int i, float root, modes *to) {
    const float re = x[i / BS].re[i % BS] - root * PRIOR_MEAN[0][i];
    const float im = x[i / BS].im[i % BS] - root * PRIOR_MEAN[1][i];
    for (int k = 0; k < MODES; k += LANES) {
        const vec a = load(EIGENVECTORS[i][0] + k), b = load(EIGENVECTORS[i][1] + k);
        store(to->re + k, load(to->re + k) + a * re + b * im);
        store(to->im + k, load(to->im + k) + a * im - b * re);
    }
}

/* Replaces the estimate h by its blend with the LMMSE estimate from z, of that mean power. */
static void blend_with_linear(const complex_row *z, float power, complex_row *h, linear_work *w) {
    const float doubt = 3 * __builtin_sqrtf(2 * power / (BS * MS));
    float snr = MIN(MAX(power - 1, SNR_SPAN[0]), SNR_SPAN[1]);
    snr = MIN(MAX(snr, power - 1 - doubt), power - 1 + doubt);
    snr = MAX(snr, 0);
    const float root = __builtin_sqrtf(snr);

    clear((float *)w, 4 * PADDED(MODES));
    for (int i = 0; i < MODES; i++) {
        project(z, i, root, &w->observed);
        project(h, i, root, &w->other);
    }
    modes *blend = &w->other;
    for (int k = 0; k < MODES; k += LANES) {
        const vec prior = snr * load(EIGENVALUES + k), gain = prior / (prior + 1.0f);
        const vec re = gain * load(w->observed.re + k), im = gain * load(w->observed.im + k);
        store(blend->re + k, re + load(TRUST + k) * (load(blend->re + k) - re));
        store(blend->im + k, im + load(TRUST + k) * (load(blend->im + k) - im));
    }
    for (int i = 0; i < MODES; i++) {
        vec re = splat(0), im = splat(0);
        for (int k = 0; k < MODES; k += LANES) {
            const vec a = load(EIGENVECTORS[i][0] + k), b = load(EIGENVECTORS[i][1] + k);
            re += a * load(blend->re + k) - b * load(blend->im + k);
            im += a * load(blend->im + k) + b * load(blend->re + k);
        }
        h[i / BS].re[i % BS] = root * PRIOR_MEAN[0][i] + lane_sum(re);
        h[i / BS].im[i % BS] = root * PRIOR_MEAN[1][i] + lane_sum(im);
    }
}
