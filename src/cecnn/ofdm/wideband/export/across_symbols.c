/* From a layer's instants to the symbols of h, as in across_symbols.py. */

/* The trusted instants, and the Wiener filter from them to each symbol. */
typedef struct {
    int count, instant[MOST_TIMES];
    int place[MOST_TIMES]; /* in half symbols */
    cplx weights[SLOT_SYMBOLS][MOST_TIMES];
    float variance[PADDED(SLOT_SYMBOLS)];
} time_filter;

#define PIECE 32 /* floats: 16 subcarriers */
#define FIT_PIECES 16 /* about; neighbouring pieces of a clean channel tell little more */

/* The sum of a conj(b) over a piece of two interleaved rows every `step` floats, before its lanes
 * are added up. */
INLINE cvec interleaved_product(const float *a, const float *b, int n, int step) {
    vec re[2] = {splat(0), splat(0)}, im[2] = {splat(0), splat(0)};
    for (int k = 0; k < n; k += step)
        UNROLL(8) for (int i = 0; i < PIECE; i += LANES) {
            re[i / LANES % 2] += load(a + k + i) * load(b + k + i);
            im[i / LANES % 2] += load(a + k + i) * quarter_turn(load(b + k + i));
        }
    return pair(re[0] + re[1], im[0] + im[1]);
}

/* The covariance of the trusted instants. Returns the mean delay. */
OUTLINE float moments(const grid_layout *grid, const time_filter *f, float *full,
                      cplx *covariance) {
    const int n = f->count, length = 2 * grid->subcarriers, stride = full_stride(grid->subcarriers);
    const int step = PIECE * MAX(length / (PIECE * FIT_PIECES), 1);
    const int seen = length / step * PIECE + MIN(length % step, PIECE);
    cvec sums[MOST_TIMES * MOST_TIMES], turn = zeros();
    for (int i = 0; i < n * n; i++) sums[i] = zeros();
    for (int s = 0; s < ANTENNAS; s++, full += grid->times * stride)
        for (int i = 0; i < n; i++) {
            float *x = full + f->instant[i] * stride;
            clear(x + length + MARGIN, 2 * MARGIN);
            turn = plus(turn, interleaved_product(x, x + 2, length, step));
            for (int j = 0; j <= i; j++)
                sums[i * n + j] = plus(sums[i * n + j],
                    interleaved_product(x, full + f->instant[j] * stride, length, step));
        }
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            covariance[i * n + j] = scaled(summed(sums[i * n + j]), 2.0f / (ANTENNAS * seen));
            covariance[j * n + i] = conjugate(covariance[i * n + j]);
        }
    return turns_of(summed(turn));
}

/* A filter that reaches far beyond the pilots amplifies the error in their change, so it must
 * trust that change less. Returns how far it follows the change at all, as `_moving` does. */
static float doubt_change(workspace *w, const grid_layout *grid, const time_filter *f,
                          const cplx *error, float least, cplx *covariance) {
    const int n = f->count, first = f->place[0], last = f->place[n - 1];
    const int beyond = MAX(first - 2 * grid->first_symbol, 2 * (grid->end_symbol - 1) - last);
    if (n == 1 || beyond <= last - first) return 1;
    float values[MOST_TIMES];
    cplx vectors[MOST_TIMES * MOST_TIMES], common = number(0, 0);
    eigen(error, n, values, vectors, w->matrices);
    const float own = values[0] + 1e-20f, doubt = ((float)beyond / (last - first) - 1) * own;
    eigen(covariance, n, values, vectors, w->matrices);
    for (int i = 0; i < n; i++) common = added(common, vectors[i * n + n - 1]);
    const float turned = values[n - 1] * (1 - squared(common) / n);
    const float evidence = MAX(turned / least / CLEAR_TURN, values[n - 2] / own / CLEAR_CHANGE);
    for (int i = 0; i < n; i++) values[i] *= values[i] / (values[i] + doubt);
    compose(vectors, values, n, covariance);
    return 1 - 1 / (1 + __builtin_powf(MIN(evidence, 100), STEEPNESS));
}

/* Sets the weights and their variance, from the instants' covariance (which is spent) and that of
 * their error. Changes below `least` are not trusted. */
OUTLINE void design_time_filter(workspace *w, const grid_layout *grid, cplx *covariance,
                                const cplx *error, float least, time_filter *f) {
    enum { LAGS = 2 * SLOT_SYMBOLS };
    const int n = f->count;
    const float moving = doubt_change(w, grid, f, error, least, covariance);
    const float widest = n > 1 ? 2 * WIDEST_BAND / least_gap(f->place, n) : 1;
    const band b = fit_band(w, doppler_family(w), covariance, f->place, n, least, widest);
    cplx table[2 * LAGS], *r = table + LAGS;
    correlations(&b, 0.5, LAGS, (float *)r, (float *)r + 1, 2);
    for (int lag = 1; lag < LAGS; lag++) r[-lag] = conjugate(r[lag]);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) w->matrices[i * n + j] = spread(r[f->place[j] - f->place[i]]);
    factorise(w->matrices, n, b.floor / 2);
    for (int t = 0; t < SLOT_SYMBOLS; t += LANES) {
        cvec taps[MOST_TIMES];
        for (int i = 0; i < n; i++)
            for (int lane = 0; lane < LANES; lane++) {
                const cplx toward = r[2 * MIN(t + lane, SLOT_SYMBOLS - 1) - f->place[i]];
                taps[i].re[lane] = toward.re, taps[i].im[lane] = toward.im;
            }
        vec variance = moving * relu(r[0].re - solve(w->matrices, n, taps));
        for (int i = 0; i < n; i++) {
            taps[i] = weighted(taps[i], splat(moving));
            taps[i].re += (1 - moving) / n;
        }
        for (int i = 0; i < n; i++) {
            cvec carried = zeros();
            for (int j = 0; j < n; j++)
                carried = plus_product(carried, spread(error[i * n + j]), conjugates(taps[j]));
            variance += taps[i].re * carried.re - taps[i].im * carried.im;
            for (int lane = 0; lane < LANES && t + lane < SLOT_SYMBOLS; lane++)
                f->weights[t + lane][i] = in_lane(taps[i], lane);
        }
        store(f->variance + t, relu(variance));
    }
}

INLINE vec mixed_instants(const float *const *from, const cplx *weights, int n, int k) {
    vec by_re = splat(0), by_im = splat(0);
    UNROLL(4) for (int i = 0; i < n; i++) {
        const vec x = load_once(from[i] + k);
        by_re += weights[i].re * x;
        by_im += weights[i].im * x;
    }
    return by_re + quarter_turn(by_im);
}

/* One row of h, of `length` floats. Stores that straddle two cache lines take twice the time, so
 * all but the first and the last vector are aligned. */
INLINE void write_row(const float *const *rows_from, const cplx *given, int n, float scale,
                      int length, float *to) {
    const float *from[MOST_TIMES] = {0};
    cplx weights[MOST_TIMES] = {{0, 0}};
    UNROLL(4) for (int i = 0; i < n; i++) {
        from[i] = rows_from[i];
        weights[i] = scaled(given[i], scale);
    }
    if (length < LANES) {
        const vec all = mixed_instants(from, weights, n, 0);
        for (int k = 0; k < length; k++) to[k] = all[k];
        return;
    }
    store(to, mixed_instants(from, weights, n, 0));
    const int first_aligned = LANES - (int)((__UINTPTR_TYPE__)to / 8 * 2 % LANES);
    for (int k = first_aligned; k < length - LANES; k += LANES)
        store(to + k, mixed_instants(from, weights, n, k));
    store(to + length - LANES, mixed_instants(from, weights, n, length - LANES));
}

/* h points to the layer at the first antenna. */
OUTLINE void write_symbols(const grid_layout *grid, const time_filter *f, const float *full,
                           float scale, float *h) {
    const int length = 2 * grid->subcarriers, stride = full_stride(grid->subcarriers);
    for (int s = 0; s < ANTENNAS; s++) {
        const float *from[MOST_TIMES] = {0};
        for (int i = 0; i < f->count; i++)
            from[i] = full + (long)(s * grid->times + f->instant[i]) * stride;
        for (int t = 0; t < SLOT_SYMBOLS; t++) {
            if (!(grid->written >> t & 1)) continue;
            float *to = h + 2 * (s * grid->h_antenna + t * grid->h_symbol);
            switch (f->count) { /* the usual counts get loops of their own */
            case 1: write_row(from, f->weights[t], 1, scale, length, to); break;
            case 2: write_row(from, f->weights[t], 2, scale, length, to); break;
            case 3: write_row(from, f->weights[t], 3, scale, length, to); break;
            default: write_row(from, f->weights[t], f->count, scale, length, to);
            }
        }
    }
}
