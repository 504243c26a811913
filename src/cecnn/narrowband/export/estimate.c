/* The entry point, as in ../network.py: scaling, pilots, the network, and the way back. */

typedef struct {
    float columns[2 * MAX(PILOTS, MS) * PIECE]; /* of y, and later of h */
    complex_row z[MS_BINS];
    network_work network;
} all_work;

/* 16 floats are for the alignment. */
typedef char the_work_fits[sizeof(all_work) <= sizeof(float) * (WORK_FLOATS - 16) ? 1 : -1];

/* Magnitudes compare like their bits, and so NaN and infinity show even under -ffast-math. */
#define INFINITE_BITS 0x7f800000

INLINE int magnitude_bits(const float *x) {
    int bits;
    __builtin_memcpy(&bits, x, sizeof bits);
    return bits & 0x7fffffff;
}

/* The n antennas from `first` on: y -> z. */
INLINE void analyse(const float *y, int first, int n, float scale, all_work *w) {
    transpose(w->columns, PIECE, y + 2 * PILOTS * first, 2 * PILOTS, n, 2 * PILOTS, scale);
    for (int i = 0; i < 2 * PILOTS; i++) clear_padding(w->columns + i * PIECE, n);
    const linear_map f = matrix(ANALYSIS, 2 * PILOTS, 2 * MS_BINS);
    apply(f, PADDED(n), w->columns, PIECE, (float *)w->z + first, ROW);
}

/* The same antennas: the network's estimate -> h. */
INLINE void synthesise(const complex_row *estimate, int first, int n, float scale, float *h,
                       all_work *w) {
    const linear_map f = matrix(SYNTHESIS, 2 * MS_BINS, 2 * MS);
    apply(f, n, (const float *)estimate + first, ROW, w->columns, PIECE);
    transpose(h + 2 * MS * first, 2 * MS, w->columns, PIECE, 2 * MS, n, scale);
}

void ENTRY_POINT(const float *y, float noise_var, float *h, float *work) {
    all_work *w = (all_work *)(work + (-(__UINTPTR_TYPE__)work % 64) / sizeof(float));
    int peak_bits = 0;
    for (int i = 0; i < 2 * BS * PILOTS; i++) peak_bits = MAX(peak_bits, magnitude_bits(y + i));
    if (MAX(peak_bits, magnitude_bits(&noise_var)) >= INFINITE_BITS || noise_var < 0) {
        __builtin_memset(h, 0xff, sizeof(float) * 2 * BS * MS); /* NaN */
        return;
    }
    float peak;
    __builtin_memcpy(&peak, &peak_bits, sizeof peak);
    const float least = MAX(peak * SMALLEST_NOISE, 1e-37f);
    const float sigma = MAX(__builtin_sqrtf(noise_var), least);

    const int rest = BS % PIECE, whole = BS - rest;
    for (int s = 0; s < whole; s += PIECE) analyse(y, s, PIECE, 1 / sigma, w);
    if (rest) analyse(y, whole, rest, 1 / sigma, w);
    const complex_row *estimate = denoise(w->z, &w->network);
    for (int s = 0; s < whole; s += PIECE) synthesise(estimate, s, PIECE, sigma, h, w);
    if (rest) synthesise(estimate, whole, rest, sigma, h, w);
}
