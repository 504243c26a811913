/* The cascade, as in network.py: a filter, then a correction from each later stage. */

typedef struct {
    fft_work fft;
    stage_work stage;
    complex_row h[MS_BINS], spare;
    complex_row observed[MS_BINS], estimate[MS_BINS]; /* the spectra of z and of h */
    row gains[2];
#if MODES
    linear_work linear;
#endif
} network_work;

static void first_stage(const complex_row *z, float scale, float level, complex_row *h,
                        network_work *w) {
    stage_work *s = &w->stage;
    for (int m = 0; m < MS_BINS; m++) {
        complex_row *observed = &w->observed[m], *tapered = &w->spare;
        for (int k = 0; k < PADDED(BS); k += LANES) {
            const vec re = scale * load(z[m].re + k), im = scale * load(z[m].im + k);
            store(observed->re + k, re);
            store(observed->im + k, im);
            store(tapered->re + k, re * load(TAPER + k));
            store(tapered->im + k, im * load(TAPER + k));
        }
        dft(observed, observed, &w->fft);
        dft(tapered, tapered, &w->fft);
        for (int k = 0; k < BINS; k += LANES) {
            const vec seen = power_at(observed, k);
            store(s->powers[0][m] + k, seen);
            store(s->observed[m] + k, compress(seen));
            store(s->powers[1][m] + k, power_at(tapered, k));
        }
    }
    trunk(0, level, s);
    for (int m = 0; m < MS_BINS; m++) {
        head(0, 0, m, s, w->gains);
        for (int k = 0; k < BINS; k += LANES) {
            const vec gain = sigmoid(load(w->gains[0] + k));
            store(w->spare.re + k, gain * load(w->observed[m].re + k));
            store(w->spare.im + k, gain * load(w->observed[m].im + k));
        }
        idft(&w->spare, &h[m], &w->fft);
    }
}

OUTLINE void later_stage(int stage, float level, complex_row *h, network_work *w) {
    stage_work *s = &w->stage;
#if MS_BINS != MS /* drops what zero padding added on the MS axis */
    apply(matrix(CROP, 2 * MS_BINS, 2 * MS_BINS), BS, (float *)h, ROW, (float *)w->estimate, ROW);
#endif
    for (int m = 0; m < MS_BINS; m++) {
        complex_row *estimate = &w->estimate[m];
        dft(MS_BINS != MS ? estimate : &h[m], estimate, &w->fft);
        for (int k = 0; k < BINS; k += LANES) {
            const vec re = load(w->observed[m].re + k) - load(estimate->re + k);
            const vec im = load(w->observed[m].im + k) - load(estimate->im + k);
            store(s->powers[1][m] + k, power_at(estimate, k));
            store(s->powers[2][m] + k, re * re + im * im);
        }
    }
    trunk(stage, level, s);
    for (int m = 0; m < MS_BINS; m++) {
        const complex_row *observed = &w->observed[m], *estimate = &w->estimate[m];
        head(stage, 1, m, s, w->gains);
        for (int k = 0; k < BINS; k += LANES) {
            const vec own = load(w->gains[0] + k) * inverse_sqrt(load(s->powers[1][m] + k) + 1.0f);
            const vec rest = load(w->gains[1] + k);
            const vec re = load(estimate->re + k), im = load(estimate->im + k);
            store(w->spare.re + k, own * re + rest * (load(observed->re + k) - re));
            store(w->spare.im + k, own * im + rest * (load(observed->im + k) - im));
        }
        idft(&w->spare, &w->spare, &w->fft);
        for (int k = 0; k < BS; k += LANES) {
            store(h[m].re + k, load(h[m].re + k) + load(w->spare.re + k));
            store(h[m].im + k, load(h[m].im + k) + load(w->spare.im + k));
        }
    }
}

INLINE float energy(const complex_row *x) {
    vec total = splat(0);
    for (int m = 0; m < MS_BINS; m++)
        for (int k = 0; k < BS; k += LANES) total += power_at(&x[m], k);
    return lane_sum(total);
}

/* An estimate with less energy than `faint` is mostly made of noise. */
INLINE void damp(complex_row *h, float faint) {
    const float ratio = energy(h) / faint;
    if (ratio >= 1) return;
    const float factor = __builtin_sqrtf(MAX(ratio, 1e-12f));
    for (int m = 0; m < MS_BINS; m++)
        for (int k = 0; k < BS; k += LANES) {
            store(h[m].re + k, factor * load(h[m].re + k));
            store(h[m].im + k, factor * load(h[m].im + k));
        }
}

/* A channel plus noise of unit variance in z -> the estimate. */
static const complex_row *denoise(const complex_row *z, network_work *w) {
    complex_row *h = w->h;
    const float power = energy(z) / (BS * MS);
    const float shrink = HIGHEST_SNR / MAX(power, HIGHEST_SNR);
    const float scale = __builtin_sqrtf(shrink * (2.0f * MS_BINS / MS)), unscale = 1 / scale;
    const float level = __builtin_logf(power * shrink + 0.1f) / 2 - 0.7f;

    first_stage(z, scale, level, h, w);
    for (int stage = 1; stage < STAGES; stage++) later_stage(stage, level, h, w);
    for (int m = 0; m < MS_BINS; m++)
        for (int k = 0; k < BS; k += LANES) {
            const vec re = load(z[m].re + k), im = load(z[m].im + k);
            store(h[m].re + k, re + (load(h[m].re + k) * unscale - re) * shrink);
            store(h[m].im + k, im + (load(h[m].im + k) * unscale - im) * shrink);
        }
#ifdef FAINT_ENERGY
    damp(h, FAINT_ENERGY);
#endif
#if MODES
    blend_with_linear(z, power, h, &w->linear);
#endif
    return h;
}
