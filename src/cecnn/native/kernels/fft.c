/* The unitary DFT between BS antennas and BINS bins, in O(BINS log BINS).
 *
 * A signal of POINTS = TALL x WIDE values is read as a matrix. DFTs down its columns, a twiddle
 * factor for each entry, a transpose, and DFTs down the columns again give its DFT in order.
 * Exchanging the real and imaginary parts on both sides gives the inverse.
 */

#define POINTS (TALL * WIDE)

static const column_plan tall_plan = {TALL, {TALL_RADICES}, TALL_ROOTS};
static const column_plan wide_plan = {WIDE, {WIDE_RADICES}, WIDE_ROOTS};

typedef struct {
    float re[PADDED(WIDE)][PADDED(TALL)], im[PADDED(WIDE)][PADDED(TALL)];
#if POINTS != BINS
    float chirped_re[PADDED(POINTS) + 16], chirped_im[PADDED(POINTS) + 16];
#endif
} fft_work;

/* Reads the first `given` values, a multiple of WIDE, and takes the rest as zero. */
INLINE void first_half(const float *re, const float *im, int given, fft_work *w) {
    const strip zero = {0};
    for (int b = 0; b < WIDE; b += STRIP) {
        complex_strip x[TALL], y[TALL];
        UNROLL(32) for (int a = 0; a < TALL; a++) {
            const int at = a * WIDE + b;
            x[a] = a * WIDE < given ? pair(load_strip(re + at), load_strip(im + at))
                                    : pair(zero, zero);
        }
        const complex_strip *done = column_dft(&tall_plan, x, y);
        UNROLL(4) for (int a = 0; a < TALL; a += STRIP) {
            strip block_re[STRIP], block_im[STRIP];
            UNROLL(8) for (int i = 0; i < STRIP; i++) {
                const int at = MIN(a + i, TALL - 1); /* lanes past the end are never kept */
                const strip c = load_strip(&TWIDDLES[0][at][b]);
                const strip s = load_strip(&TWIDDLES[1][at][b]);
                block_re[i] = done[at].re * c - done[at].im * s;
                block_im[i] = done[at].re * s + done[at].im * c;
            }
            store_transposed(&w->re[b][a], PADDED(TALL), block_re);
            store_transposed(&w->im[b][a], PADDED(TALL), block_im);
        }
    }
}

/* Writes the first `kept` values. The last columns go first, because their strips overhang. */
INLINE void second_half(const fft_work *w, float *re, float *im, int kept) {
    const int rows = (kept + TALL - 1) / TALL;
    for (int a = ROUND_UP(TALL, STRIP) - STRIP; a >= 0; a -= STRIP) {
        complex_strip x[WIDE], y[WIDE];
        UNROLL(32) for (int b = 0; b < WIDE; b++)
            x[b] = pair(load_strip(&w->re[b][a]), load_strip(&w->im[b][a]));
        const complex_strip *done = column_dft(&wide_plan, x, y);
        UNROLL(32) for (int b = 0; b < rows; b++) {
            store_strip(re + b * TALL + a, done[b].re);
            store_strip(im + b * TALL + a, done[b].im);
        }
    }
    clear_padding(re, kept);
    clear_padding(im, kept);
}

OUTLINE void whole_dft(const float *re, const float *im, float *to_re, float *to_im, fft_work *w) {
    first_half(re, im, POINTS, w);
    second_half(w, to_re, to_im, POINTS);
}

#if POINTS == BINS

INLINE void transform(const float *re, const float *im, int given, float *to_re, float *to_im,
                      int kept, fft_work *w) {
    if (given == POINTS && kept == POINTS) {
        whole_dft(re, im, to_re, to_im, w);
    } else {
        first_half(re, im, given, w);
        second_half(w, to_re, to_im, kept);
    }
}

#else /* BINS has a large prime factor. Bluestein's method writes the DFT as a convolution. */

INLINE void multiply(const float *re, const float *im, const float *by_re, const float *by_im,
                     float *to_re, float *to_im, int n) {
    for (int k = 0; k < n; k += LANES) {
        const vec a = load(re + k), b = load(im + k), c = load(by_re + k), d = load(by_im + k);
        store(to_re + k, a * c - b * d);
        store(to_im + k, a * d + b * c);
    }
}

INLINE void transform(const float *re, const float *im, int given, float *to_re, float *to_im,
                      int kept, fft_work *w) {
    float *a = w->chirped_re, *b = w->chirped_im;
    multiply(re, im, CHIRP[0], CHIRP[1], a, b, given);
    clear(a + given, POINTS - given);
    clear(b + given, POINTS - given);
    whole_dft(a, b, a, b, w);
    multiply(a, b, CHIRP_FILTER[0], CHIRP_FILTER[1], a, b, POINTS);
    whole_dft(b, a, b, a, w);
    multiply(a, b, CHIRP[0], CHIRP[1], to_re, to_im, kept);
    clear_padding(to_re, kept);
    clear_padding(to_im, kept);
}

#endif

/* BS values, zero-padded -> BINS. Here and below, `to` may be x. */
OUTLINE void dft(const complex_row *x, complex_row *to, fft_work *w) {
    transform(x->re, x->im, BS, to->re, to->im, BINS, w);
}

/* BINS values -> the first BS of their inverse DFT. */
OUTLINE void idft(const complex_row *x, complex_row *to, fft_work *w) {
    transform(x->im, x->re, BINS, to->im, to->re, BS, w);
}
