/* Predicts what the band's two edges leak into the delay bins.
 *
 * A band that ends abruptly leaks into every bin, and a gain that keeps the leakage keeps that
 * bin's noise too. But the pilots can be continued beyond both edges, by linear prediction, and
 * faded out. Then nothing would leak: so far from the channel's delays, the leakage is minus the
 * spectrum of those continuations.
 */

/* They are kept after a spectrum's margin, so that each rotation of the rows takes them along. */
INLINE int edges_at(int bins) { return bins + MARGIN; }

/* Continues up to LANES rows side by side, from cell `last` on. Writes from `at` on. */
INLINE void predict_edge(rows z, int count, const cplx *taps, int last, int way, rows to, int at) {
    cvec known[PREDICTOR + EDGE];
    for (int i = 0; i < PREDICTOR; i++) known[i] = zeros();
    for (int r = 0; r < count; r++)
        for (int i = 0; i < PREDICTOR; i++) {
            known[i].re[r] = real_row(z, r)[last - way * (PREDICTOR - 1 - i)];
            known[i].im[r] = imaginary_row(z, r)[last - way * (PREDICTOR - 1 - i)];
        }
    for (int k = 0; k < EDGE; k++) {
        cvec next = zeros();
        UNROLL(16) for (int i = PREDICTOR; i > 0; i--)
            next = minus_product(next, spread(way > 0 ? taps[i] : conjugate(taps[i])),
                                 known[PREDICTOR + k - i]);
        known[PREDICTOR + k] = next;
    }
    for (int k = 0; k < EDGE; k++) {
        const float fade = faded(k + 1);
        for (int r = 0; r < count; r++) {
            real_row(to, r)[at + way * k] = fade * known[PREDICTOR + k].re[r];
            imaginary_row(to, r)[at + way * k] = fade * known[PREDICTOR + k].im[r];
        }
    }
}

/* Appends to each spectrum the cells that follow its row of z, and then those that precede it. */
OUTLINE void predict_edges(rows z, int count, int cells, int bins, const cplx *taps, rows spectra) {
    for (int r = 0; r < count; r += LANES) {
        const rows from = from_row(z, r), to = from_row(spectra, r);
        const int some = MIN(LANES, count - r), at = edges_at(bins);
        predict_edge(from, some, taps, cells - 1, 1, to, at);
        predict_edge(from, some, taps, 0, -1, to, at + 2 * EDGE - 1);
    }
}

/* Sets `count` rows of x to the leakage in the spectra z. */
OUTLINE void leakage(fft_memory *fft, fft_plan plan, int cells, rows z, int count, rows x) {
    const int bins = plan.length, at = edges_at(bins);
    for (int r = 0; r < count; r++) {
        for (int k = 0; k < bins; k += LANES) put(x, r, k, zeros());
        for (int k = 0; k < EDGE; k += LANES) {
            put(x, r, cells + k, minus(zeros(), get(z, r, at + k)));
            put(x, r, bins - EDGE + k, minus(zeros(), get(z, r, at + EDGE + k)));
        }
        to_spectra(fft, plan, from_row(x, r), 1, bins, from_row(x, r));
    }
}
