/* One stage of the cascade, as in stage.py: from power spectra to gains for every bin. */

#define POSITIONS 3 /* the stem's first inputs; two poolings of each spectrum follow */

/* A row of the trunk repeats REACH bins beyond either end, so that convolutions need not wrap. */
#define MARGIN PADDED(REACH)
#define TRUNK_ROW (PADDED(BINS) + 2 * MARGIN)

typedef struct {
    row powers[3][MS_BINS];  /* over the noise's; the first is the observation's in every stage */
    row observed[MS_BINS];   /* the first, compressed */
    row features[POSITIONS + 6], from_trunk[HEAD];
    float trunks[2][WIDTH * TRUNK_ROW];
    float share[PADDED(MS_BINS)]; /* of each MS bin in the power, relative to the mean */
} stage_work;

INLINE vec compress(vec power) { return logarithm(power + 1.0f); }

static void find_shares(row *power, float *share) {
    float mean = 0;
    for (int m = 0; m < MS_BINS; m++) {
        share[m] = row_sum(power[m], BINS) / BINS;
        mean += share[m] / MS_BINS;
    }
    for (int m = 0; m < MS_BINS; m++) share[m] = (share[m] + 1e-3f) / (mean + 1e-3f);
}

/* Over the MS bins: the plain mean, and one that favours the strong bins. */
static void pool(int spectra, stage_work *w) {
    float focus[MS_BINS], total = 0;
    for (int m = 0; m < MS_BINS; m++) total += focus[m] = w->share[m] * w->share[m];
    for (int s = 0; s < spectra; s++)
        for (int k = 0; k < BINS; k += LANES) {
            vec plain = splat(0), focused = splat(0);
            for (int m = 0; m < MS_BINS; m++) {
                plain += load(w->powers[s][m] + k);
                focused += focus[m] * load(w->powers[s][m] + k);
            }
            store(w->features[POSITIONS + 2 * s] + k, compress(plain * (1.0f / MS_BINS)));
            store(w->features[POSITIONS + 2 * s + 1] + k, compress(focused * (1 / total)));
        }
}

static void add_mean(int stage, float *x) {
    float offsets[WIDTH] = {0};
    for (int i = 0; i < WIDTH; i++) {
        const float mean = row_sum(x + i * TRUNK_ROW, BINS) * (1.0f / BINS);
        for (int o = 0; o < WIDTH; o++) offsets[o] += MEAN[stage][i][o] * mean;
    }
    for (int o = 0; o < WIDTH; o++, x += TRUNK_ROW)
        for (int k = 0; k < BINS; k += LANES) store(x + k, load(x + k) + offsets[o]);
}

#if DEPTH
OUTLINE void convolve(int stage, int depth, float *x, float *to) {
    static const int steps[DEPTH] = {DILATIONS};
    for (int i = 0; i < WIDTH; i++) {
        float *r = x + i * TRUNK_ROW;
        for (int k = 0; k < REACH; k++) r[k - REACH] = r[k - REACH + BINS];
        for (int k = 0; k < REACH; k++) r[BINS + k] = r[k];
        for (int k = BINS; k < PADDED(BINS); k++) r[REACH + k] = 0;
    }
    const linear_map f = {
        CONVOLUTIONS[stage][depth], CONVOLUTION_BIAS[stage][depth],
        WIDTH, 3, steps[depth], WIDTH, 0, 1,
    };
    apply(f, BINS, x - f.step, TRUNK_ROW, to, TRUNK_ROW);
}
#endif

/* Fills share and from_trunk. `level` is the logarithm of the sample's power, centred. */
OUTLINE void trunk(int stage, float level, stage_work *w) {
    const int spectra = stage ? 3 : 2;
    if (!stage)
        for (int i = 0; i < POSITIONS; i++) copy(w->features[i], BS_POSITION[i], PADDED(BINS));
    find_shares(w->powers[stage ? 1 : 0], w->share);
    pool(spectra, w);

    /* Each convolution moves to the other buffer, and a stage starts where the last one ended. */
    int side = stage * DEPTH % 2;
    float bias[WIDTH];
    for (int o = 0; o < WIDTH; o++) bias[o] = STEM_BIAS[stage][o] + level * STEM_LEVEL[stage][o];
    const linear_map stem = {STEM[stage], bias, POSITIONS + 2 * spectra, 1, 0, WIDTH, stage > 0, 1};
    apply(stem, BINS, (float *)w->features, ROW, w->trunks[side] + MARGIN, TRUNK_ROW);
    add_mean(stage, w->trunks[side] + MARGIN);
#if DEPTH
    for (int depth = 0; depth < DEPTH; depth++, side = !side)
        convolve(stage, depth, w->trunks[side] + MARGIN, w->trunks[!side] + MARGIN);
#endif
    const linear_map last = {FROM_TRUNK[stage], FROM_TRUNK_BIAS[stage], WIDTH, 1, 0, HEAD, 0, 0};
    apply(last, BINS, w->trunks[side] + MARGIN, TRUNK_ROW, (float *)w->from_trunk, ROW);
}

/* What MS bin m adds to the head's hidden layer. */
INLINE void from_ms(int stage, int m, const float *share, float offsets[HEAD]) {
    const float beside = (share[(m + 1) % MS_BINS] + share[(m + MS_BINS - 1) % MS_BINS]) / 2;
    const float own = __builtin_logf(share[m] + 0.02f), others = __builtin_logf(beside + 0.02f);
    const float(*weights)[HEAD] = FROM_MS[stage];
    for (int j = 0; j < HEAD; j++)
        offsets[j] = weights[0][j] * own + weights[1][j] * others + weights[2][j] * MS_POSITION[m];
}

/* The gains of MS bin m: one row in the first stage, and two in the later ones. */
INLINE void head(int stage, int later, int m, stage_work *w, row gains[2]) {
    float offsets[HEAD];
    from_ms(stage, m, w->share, offsets);
    for (int s = 1; s < 2 + later; s++) /* a pass of their own keeps many logarithms in flight */
        for (int k = 0; k < BINS; k += LANES)
            store(gains[s - 1] + k, compress(load(w->powers[s][m] + k)));
    for (int k = 0; k < BINS; k += LANES) {
        const vec own[3] = {
            load(w->observed[m] + k), load(gains[0] + k), later ? load(gains[1] + k) : splat(0),
        };
        vec sums[2] = {splat(OUT_BIAS[stage][0]), splat(OUT_BIAS[stage][1])};
        UNROLL(8) for (int j = 0; j < HEAD; j++) {
            vec x = load(w->from_trunk[j] + k) + offsets[j];
            UNROLL(3) for (int s = 0; s < 2 + later; s++) x += FROM_BIN[stage][s][j] * own[s];
            UNROLL(2) for (int g = 0; g <= later; g++) sums[g] += OUT[stage][j][g] * relu(x);
        }
        UNROLL(2) for (int g = 0; g <= later; g++) store(gains[g] + k, sums[g]);
    }
}
