/* Tiles of TILE delay bins: some of them are laid end to end, and worked on as one spectrum. */

typedef struct {
    int count;
    short number[MOST_TILES];
} tile_list;

/* A taper on the pilots, as a convolution of their spectrum: taps 0, 1 and 2, and their mirror. */
typedef struct {
    cplx taps[3];
} taper;

/* (cos a - cos e)^2 at unit power, where a runs from -e to e over the n pilots and would turn once
 * over the bins. That is close to angle_delay.py's Hann taper, and spares a second FFT. As there,
 * few pilots get its root, and very few get none. */
OUTLINE taper taper_of(int n, int bins) {
    const double edge = __builtin_cos(PI * n / bins);
    const double forms[3][3] = {{1, 0, 0}, {-edge, 0.5, 0}, {0.5 + edge * edge, -edge, 0.25}};
    const double *form = forms[n >= 16 ? 2 : n >= 6 ? 1 : 0];
    double power = 0;
    for (int lag = 0; lag <= 4; lag++) {
        double overlap = 0; /* of the taps at this lag, times the mean of cos(lag a) */
        for (int i = lag - 2; i <= 2; i++)
            overlap += form[MAX(i, -i)] * form[MAX(i - lag, lag - i)];
        const double angle = PI * lag / bins;
        power +=
            lag ? 2 * overlap * __builtin_sin(n * angle) / (n * __builtin_sin(angle)) : overlap;
    }
    taper found;
    for (int i = 0; i < 3; i++)
        found.taps[i] = scaled(phasor(-0.5f * i * (n - 1) / bins),
                               (float)(form[i] / __builtin_sqrt(power)));
    return found;
}

INLINE void wrap_rows(rows x, int count, int n) {
    for (int r = 0; r < 2 * count; r++) wrap_row(x.at + (long)r * x.stride, n);
}

/* The listed tiles of `count` rows. With a taper, the rows must be wrapped. */
OUTLINE void take_tiles(const tile_list *tiles, const taper *tapered, rows x, int count, rows to) {
    for (int r = 0; r < count; r++)
        for (int i = 0; i < tiles->count; i++)
            UNROLL(4) for (int k = 0; k < TILE; k += LANES) {
                const int at = tiles->number[i] * TILE + k;
                cvec value = get(x, r, at);
                if (tapered) {
                    value = weighted(value, splat(tapered->taps[0].re));
                    UNROLL(2) for (int lag = 1; lag <= 2; lag++) {
                        const cvec tap = spread(tapered->taps[lag]);
                        value = plus_product(value, tap, get(x, r, at - lag));
                        value = plus_product(value, conjugates(tap), get(x, r, at + lag));
                    }
                }
                put(to, r, i * TILE + k, value);
            }
}

OUTLINE void return_tiles(const tile_list *tiles, rows x, int count, rows to) {
    for (int r = 0; r < count; r++)
        for (int i = 0; i < tiles->count; i++)
            UNROLL(4) for (int k = 0; k < TILE; k += LANES)
                put(to, r, tiles->number[i] * TILE + k, get(x, r, i * TILE + k));
}

/* The mean power in each tile of `count` rows z, less those of `known` if it is given. */
OUTLINE void tile_powers(rows z, const rows *known, int count, int tiles, float *to) {
    for (int i = 0; i < tiles; i++) {
        vec sum = splat(0);
        for (int r = 0; r < count; r++)
            UNROLL(4) for (int k = 0; k < TILE; k += LANES) {
                const cvec x = get(z, r, i * TILE + k);
                sum += powers(known ? minus(x, get(*known, r, i * TILE + k)) : x);
            }
        to[i] = lane_sum(sum) * (1.0f / (count * TILE));
    }
}

/* The `most` tiles with the highest scores, in their order. */
OUTLINE void best_tiles(const float *scores, int tiles, int most, tile_list *best) {
    best->count = 0;
    for (int i = 0; i < tiles && best->count < most; i++) {
        vec better = splat(0);
        for (int k = 0; k < tiles && tiles > most; k += LANES)
            better += within(choose(load(scores + k) > scores[i], splat(1), splat(0)), k, tiles, 0);
        if (lane_sum(better) < most) best->number[best->count++] = (short)i;
    }
}
