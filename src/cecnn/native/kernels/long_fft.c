/* Unitary DFTs whose length is chosen at run time, among the FFT_LENGTHS.
 *
 * A row is read as a matrix with one vector in each line. As in fft.c: DFTs down its columns, a
 * twiddle factor for each entry, a transpose, and short DFTs down the columns again.
 */

static const int fft_lengths[] = {FFT_LENGTHS}; /* ascending; 16 times products of 2, 3 and 5 */
enum { FFT_COUNT = sizeof fft_lengths / sizeof *fft_lengths };

typedef struct {
    cvec twiddles[FFT_POINTS / LANES]; /* of all lengths, one after the other */
    cvec lines[LONGEST_FFT / LANES];
    float roots[FFT_POINTS / LANES][2];
    short places[FFT_POINTS / LANES];
} fft_memory;

typedef struct {
    int length, start; /* the latter in the tables */
} fft_plan;

INLINE int next_radix(int rest) {
    if (rest % 8 == 0 && rest % 32 != 16) return 8; /* 4 x 4 beats 8 x 2 */
    return rest % 4 == 0 ? 4 : rest % 5 == 0 ? 5 : rest % 3 == 0 ? 3 : rest % 2 == 0 ? 2 : 1;
}

/* Where the passes leave a line of their result. */
static int place_of(int line, int lines) {
    if (lines == 1) return 0;
    const int radix = next_radix(lines);
    return line % radix * (lines / radix) + place_of(line / radix, lines / radix);
}

OUTLINE void fill_fft_tables(fft_memory *m) {
    for (int i = 0, at = 0; i < FFT_COUNT; i++)
        for (int length = fft_lengths[i], line = 0; line < length / LANES; line++, at++) {
            const double angle = -2 * PI * line / length, size = 1 / __builtin_sqrt(length);
            m->roots[at][0] = (float)__builtin_cos(angle * LANES);
            m->roots[at][1] = (float)__builtin_sin(angle * LANES);
            m->places[at] = (short)place_of(line, length / LANES);
            for (int lane = 0; lane < LANES; lane++) {
                m->twiddles[at].re[lane] = (float)(size * __builtin_cos(angle * lane));
                m->twiddles[at].im[lane] = (float)(size * __builtin_sin(angle * lane));
            }
        }
}

/* The shortest with at least `least` points, which must not exceed LONGEST_FFT. */
INLINE fft_plan plan_fft(int least) {
    fft_plan plan = {fft_lengths[0], 0};
    for (int i = 1; i < FFT_COUNT && plan.length < least; i++) {
        plan.start += plan.length / LANES;
        plan.length = fft_lengths[i];
    }
    return plan;
}

static const column_plan plan_of_3 = {THREE, {THREE_RADICES}, THREE_ROOTS};
static const column_plan plan_of_5 = {FIVE, {FIVE_RADICES}, FIVE_ROOTS};
#if LANES == 16
static const column_plan plan_of_lanes = {16, {4, 4, 1, 1, 1}, SIXTEEN_ROOTS};
#else
static const column_plan plan_of_lanes = {LANES, {LANES, 1, 1, 1, 1}, SIXTEEN_ROOTS};
#endif

INLINE void any_butterfly(int radix, cvec *x, cvec *y, int step) {
    if (radix == 1)
        y[0] = x[0];
    else
        butterfly(radix == 3 ? &plan_of_3 : &plan_of_5, radix, x, 1, y, step);
}

/* Decimation in frequency: a butterfly whose outputs are turned by roots[0], roots[step], ... */
INLINE void split(int radix, cvec *x, float (*roots)[2], int step, cvec *to, int gap) {
    cvec y[8];
    any_butterfly(radix, x, y, 1);
    to[0] = y[0];
    UNROLL(8) for (int u = 1; u < radix; u++) to[u * gap] = turned(y[u], roots[u * step]);
}

/* Lines from `given` on are zero. */
INLINE void first_pass(int radix, int lines, float (*roots)[2], const float *re, const float *im,
                       int given, cvec *to) {
    const int gap = lines / radix;
    for (int j = 0; j < gap; j++) {
        cvec x[8];
        UNROLL(8) for (int t = 0; t < radix; t++) {
            const int at = (j + t * gap) * LANES;
            x[t] = at < given ? pair(load(re + at), load(im + at)) : zeros();
        }
        split(radix, x, roots, j, to + j, gap);
    }
}

/* Splits blocks of `size` lines. In place, so that they stay in the first cache. */
INLINE void later_pass(int radix, int lines, int size, float (*roots)[2], cvec *all) {
    const int gap = size / radix, blocks = lines / size;
    for (int j = 0; j < gap; j++)
        for (int first = j; first < lines; first += size) {
            cvec x[8], *line = all + first;
            UNROLL(8) for (int t = 0; t < radix; t++) x[t] = line[t * gap];
            if (j)
                split(radix, x, roots, j * blocks, line, gap);
            else
                any_butterfly(radix, x, line, gap);
        }
}

#define WITH_RADIX(radix, pass, ...)                                                               \
    switch (radix) {                                                                               \
    case 8: pass(8, __VA_ARGS__); break;                                                           \
    case 5: pass(5, __VA_ARGS__); break;                                                           \
    case 4: pass(4, __VA_ARGS__); break;                                                           \
    case 3: pass(3, __VA_ARGS__); break;                                                           \
    case 2: pass(2, __VA_ARGS__); break;                                                           \
    default: pass(1, __VA_ARGS__);                                                                 \
    }

/* Reads `given` values, with zeros to the end of their last vector, and writes the first `kept` of
 * their DFT. It may spoil a vector beyond those. The output may take the input's place. */
OUTLINE void long_dft(fft_memory *m, fft_plan plan, const float *re, const float *im, int given,
                      float *to_re, float *to_im, int kept) {
    const int lines = plan.length / LANES;
    int radix = next_radix(lines);
    WITH_RADIX(radix, first_pass, lines, m->roots + plan.start, re, im, given, m->lines)
    for (int size = lines / radix; size > 1; size /= radix) {
        radix = next_radix(size);
        WITH_RADIX(radix, later_pass, lines, size, m->roots + plan.start, m->lines)
    }
    const cvec *twiddles = m->twiddles + plan.start;
    /* The last lines go first, because their vectors overhang. */
    for (int first = ROUND_UP(lines, LANES) - LANES; first >= 0; first -= LANES) {
        vec block_re[LANES], block_im[LANES];
        cvec x[LANES], y[LANES];
        UNROLL(16) for (int i = 0; i < LANES; i++) {
            const int at = MIN(first + i, lines - 1);
            const cvec a = m->lines[m->places[plan.start + at]], b = twiddles[at];
            block_re[i] = a.re * b.re - a.im * b.im;
            block_im[i] = a.re * b.im + a.im * b.re;
        }
        store_transposed((float *)x, 2 * LANES, block_re);
        store_transposed((float *)x + LANES, 2 * LANES, block_im);
        const cvec *result = column_dft(&plan_of_lanes, x, y);
        UNROLL(16) for (int i = 0; i < LANES; i++)
            if (i * lines + first < kept) {
                store(to_re + i * lines + first, result[i].re);
                store(to_im + i * lines + first, result[i].im);
            }
    }
}

/* `count` rows of n values, zero-padded -> their spectra. */
INLINE void to_spectra(fft_memory *m, fft_plan plan, rows x, int count, int n, rows to) {
    for (int r = 0; r < count; r++)
        long_dft(m, plan, real_row(x, r), imaginary_row(x, r), n, real_row(to, r),
                 imaginary_row(to, r), plan.length);
}

/* Spectra -> the first n values of their inverse DFTs, and zeros after them. */
INLINE void from_spectra(fft_memory *m, fft_plan plan, rows x, int count, int n, rows to) {
    for (int r = 0; r < count; r++) {
        long_dft(m, plan, imaginary_row(x, r), real_row(x, r), plan.length, imaginary_row(to, r),
                 real_row(to, r), n);
        end_row(real_row(to, r), n);
        end_row(imaginary_row(to, r), n);
    }
}
