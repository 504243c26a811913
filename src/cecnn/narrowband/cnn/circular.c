/* The circular convolution of circular.py, as a product of spectra.
 *
 * A channel is ROWS complex rows. Its values are real, so where it has an even number of rows,
 * they are PAIRED as real and imaginary parts, which halves the transforms. The convolution of
 * such a signal p is a * p + b * conj(p), as if conj(p) were a second channel.
 */

/* The real row r, counted through all channels. */
#define REAL(x, r) ((float *)(x) + (PAIRED ? 1 : 2) * ROW * (r))

static const column_plan rows_plan = {ROWS, {ROWS_RADICES}, ROWS_ROOTS};

/* The unnormalised DFT across ROWS rows, given the two parts of the first. */
OUTLINE void across_rows(float *re, float *im) {
    for (int k = 0; k < BS; k += STRIP) {
        complex_strip x[ROWS], y[ROWS];
        UNROLL(16) for (int r = 0; r < ROWS; r++)
            x[r] = pair(load_strip(re + 2 * ROW * r + k), load_strip(im + 2 * ROW * r + k));
        const complex_strip *done = column_dft(&rows_plan, x, y);
        UNROLL(16) for (int r = 0; r < ROWS; r++) {
            store_strip(re + 2 * ROW * r + k, done[r].re);
            store_strip(im + 2 * ROW * r + k, done[r].im);
        }
    }
}

/* Entries k and on of row r of the spectrum of channel i. That of conj(p) is conj(P[-r][-k]). */
INLINE complex_strip spectrum_at(const complex_row *x, int i, int r, int k) {
    if (!PAIRED || i == 0) {
        const complex_row *from = &x[i * ROWS + r];
        return pair(load_strip(from->re + k), load_strip(from->im + k));
    }
    const float *from = (const float *)&x[(ROWS - r) % ROWS] + BS - k - (STRIP - 1);
    return pair(reversed(load_strip(from)), -reversed(load_strip(from + ROW)));
}

/* x, which is spent -> y, without the bias. The kernel's spectrum is [outputs][inputs][ROWS][2]. */
INLINE void convolve(const float *kernel, complex_row *x, int inputs, complex_row *y, int outputs,
                     fft_work *w) {
    const strip zero = {0};
    for (int r = 0; r < inputs * ROWS; r++) {
        if (!PAIRED) clear(x[r].im, PADDED(BS));
        dft(&x[r], &x[r], w);
    }
    if (ROWS > 1) across_rows((float *)x, (float *)x + ROW);
    for (int r = 0; r < PAIRED * ROWS; r++) { /* entry -0 */
        x[r].re[BS] = x[r].re[0];
        x[r].im[BS] = x[r].im[0];
    }
    inputs += PAIRED;
    for (int o = 0; o < outputs; o++)
        for (int r = 0; r < ROWS; r++)
            for (int k = 0; k < BS; k += STRIP) {
                complex_strip sum = pair(zero, zero);
                UNROLL(2) for (int i = 0; i < inputs; i++) {
                    const float *at = kernel + ((o * inputs + i) * ROWS + r) * 2 * PADDED(BS) + k;
                    const strip c = load_strip(at), s = load_strip(at + PADDED(BS));
                    const complex_strip a = spectrum_at(x, i, r, k);
                    sum = pair(sum.re + a.re * c - a.im * s, sum.im + a.re * s + a.im * c);
                }
                store_strip(y[o * ROWS + r].re + k, sum.re);
                store_strip(y[o * ROWS + r].im + k, sum.im);
            }
    if (ROWS > 1) across_rows((float *)y + ROW, (float *)y);
    for (int r = 0; r < outputs * ROWS; r++) idft(&y[r], &y[r], w);
}
