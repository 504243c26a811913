/* Measures noise and interference where a user's channel is not: in the quietest half of the
 * delays, and in what changes from symbol to symbol. Another cell's user is white along both.
 */

#define LEAST_NOISE 1e-12f  /* with the largest pilot scaled to 1: about what rounding leaves */
#define SECTORS 16          /* of the delays; the quiet half starts at one of them */
#define LEAKAGE 5.0f        /* leakage is about power / N, and must stay this far under the noise */
#define NOISY_SYMBOL 2.0f   /* over the best symbol's noise; less is not worth a weight */
#define TAPERED_TERMS 0.5f  /* the share of independent values that a taper leaves */
#define LEAST_COLOUR 0.05f  /* the squared relative spread of eigenvalues that is worth whitening */
#define DEEPEST_NULL 1e-5f  /* the least eigenvalue of a covariance, over the largest */
#define CELLS_TO_SURVEY 8   /* with fewer, the channel leaks into all delays */
#define CELLS_TO_MEASURE 6  /* likewise, for the floor on a single symbol */

typedef struct {
    tile_list tiles; /* that touch the quiet half */
    float *weights;  /* (D): 1 in the quiet bins, and else 0 */
    float level;     /* their mean power */
    float bins;
} quiet_delays;

/* A quantile of the mean of `terms` unit powers, as in noise/chance.py. */
INLINE float by_chance(float terms, float deviations) {
    const float root = 1 - 1 / (9 * terms) + deviations / (3 * root_of(terms));
    return root * root * root;
}

INLINE float top_eigenvalue(int size, float count) {
    const float root = 1 + root_of(size / count);
    return PAST_THE_TOP * root * root;
}

/* Takes the weight off late paths: bins far above the mean of the others. Returns that mean. */
OUTLINE float without_paths(const float *power, float *weights, int n, int combs, float *count) {
    const float ratio = 3 + 3.0f / combs; /* one interferer alone exceeds it in under 1% of bins */
    float mean = 1e30f;
    for (int round = 0; round < 4; round++) {
        vec sum = splat(0), kept = splat(0);
        for (int k = 0; k < n; k += LANES) {
            const vec x = load(power + k);
            const vec weight = choose(x <= ratio * mean, load(weights + k), splat(0));
            store(weights + k, weight);
            sum += weight * x;
            kept += weight;
        }
        *count = MAX(lane_sum(kept), 1);
        mean = lane_sum(sum) / *count;
    }
    return mean;
}

/* From the mean power of all rows in each bin. */
OUTLINE void find_quiet(const float *power, const spectra_shape *shape, quiet_delays *quiet) {
    const int bins = shape->plan.length, width = bins / SECTORS;
    float sums[SECTORS], least = 0;
    int start = 0;
    for (int i = 0; i < SECTORS; i++) sums[i] = row_sum(power + i * width, width);
    for (int first = 0; first < SECTORS; first++) {
        float sum = 0;
        for (int i = 0; i < SECTORS / 2; i++) sum += sums[(first + i) % SECTORS];
        if (!first || sum < least) least = sum, start = first * width;
    }
    for (int k = 0; k < bins; k += LANES) {
        const vec after = lane_numbers() + (float)(k - start);
        const ivec inside = choose(after < 0.0f, after + (float)bins, after) < 0.5f * bins;
        store(quiet->weights + k, choose(inside, splat(1), splat(0)));
    }
    quiet->tiles.count = 0;
    for (int i = 0; i < bins / TILE; i++)
        if (i == start / TILE || quiet->weights[i * TILE] > 0)
            quiet->tiles.number[quiet->tiles.count++] = (short)i;
    quiet->level = without_paths(power, quiet->weights, bins, shape->combs, &quiet->bins);
}

/* The mean power of `count` rows in the quiet bins. */
OUTLINE float quiet_power(const quiet_delays *quiet, rows x, int count) {
    vec sum = splat(0);
    for (int i = 0; i < quiet->tiles.count; i++)
        for (int k = quiet->tiles.number[i] * TILE, end = k + TILE; k < end; k += LANES) {
            vec bin = splat(0);
            for (int r = 0; r < count; r++) bin += powers(get(x, r, k));
            sum += load(quiet->weights + k) * bin;
        }
    return lane_sum(sum) / (count * quiet->bins);
}

/* Each instant's weight: 1, or the best one's noise over its own. Returns whether they differ. */
OUTLINE int trust_in_symbols(const quiet_delays *quiet, const spectra_shape *shape, int times,
                             rows z, float *trust) {
    const int count = shape->combs / times * ANTENNAS;
    /* One interferer gives all antennas the same luck, so they do not count as terms. */
    const float terms = MAX(quiet->bins * shape->cells / shape->plan.length, 1);
    const float limit = MAX(NOISY_SYMBOL, by_chance(terms / 2, DEVIATIONS));
    float least = 1e30f;
    int uneven = 0;
    for (int v = 0; v < times; v++) {
        trust[v] = quiet_power(quiet, from_row(z, v * count), count) + LEAST_NOISE;
        least = MIN(least, trust[v]);
    }
    if (least <= 2 * LEAST_NOISE) least = 1e30f; /* an empty symbol is no better than the others */
    for (int v = 0; v < times; v++) {
        trust[v] = trust[v] > limit * least ? MAX(least / trust[v], DEEPEST_NULL) : 1;
        uneven |= trust[v] < 1;
    }
    return uneven;
}

/* The covariance (S, S) of the quiet bins in the first `modes` combs of z, which are the weakest.
 * Returns the number of independent vectors behind it. */
OUTLINE float quiet_covariance(workspace *w, const quiet_delays *quiet, const spectra_shape *shape,
                               rows z, int modes, cplx *covariance) {
    const int bins = shape->plan.length, count = modes * ANTENNAS, n = quiet->tiles.count * TILE;
    float *power = line_of(w, 2), *weights = line_of(w, 3), kept;
    mean_power(z, count, bins, power);
    /* A taper holds the channel's leakage, but hides what disturbs only the band's edges. */
    const int leaks =
        LEAKAGE * row_sum(power, bins) / bins > quiet_power(quiet, z, count) * shape->cells;
    const rows part = rows_in(w->spare[2], n);
    wrap_rows(z, count, bins);
    take_tiles(&quiet->tiles, leaks ? &shape->tapered : 0, z, count, part);
    for (int i = 0; i < quiet->tiles.count; i++)
        copy(weights + i * TILE, quiet->weights + quiet->tiles.number[i] * TILE, TILE);
    mean_power(part, count, n, power);
    without_paths(power, weights, n, modes, &kept);
    gram(part, modes, ANTENNAS, 1, weights, n, covariance);
    for (int i = 0; i < ANTENNAS * ANTENNAS; i++)
        covariance[i] = scaled(covariance[i], 1 / (modes * kept));
    return modes * MAX(kept * shape->cells / bins * (leaks ? TAPERED_TERMS : 1), 1);
}

/* Whether a covariance with this mean eigenvalue is further from white than chance explains. */
static int is_coloured(const cplx *covariance, float mean, float count) {
    float distance = 0;
    for (int i = 0; i < ANTENNAS * ANTENNAS; i++)
        distance += squared(scaled(covariance[i], 1 / mean));
    const float terms = 0.5f * ANTENNAS * ANTENNAS;
    return distance - ANTENNAS >
           MAX(2 * terms * by_chance(terms, DEVIATIONS) / count, LEAST_COLOUR * ANTENNAS);
}

/* Sets w->whiten to the inverse root of covariance / mean, and w->restore to its root. Eigenvalues
 * that chance explains count as equal, and none as below `known`. Returns the lowest. */
OUTLINE float find_whitening(workspace *w, cplx *covariance, float mean, float count, float known) {
    float values[ANTENNAS], roots[ANTENNAS], sum = 0, floor = 0;
    int flat = 0;
    eigen(covariance, ANTENNAS, values, covariance, w->matrices);
    for (int i = 1; i <= ANTENNAS; i++) {
        const float left = MAX(count - ANTENNAS + i, 1); /* each stronger mode uses up a sample */
        sum += values[i - 1];
        if (values[i - 1] <= top_eigenvalue(i, left) * sum / i)
            flat = i, floor = sum / i * count / left;
    }
    floor = MAX(MAX(floor, known), DEEPEST_NULL * values[ANTENNAS - 1]);
    for (int i = 0; i < ANTENNAS; i++)
        roots[i] = root_of((i < flat ? floor : MAX(values[i], floor)) / mean);
    compose(covariance, roots, ANTENNAS, w->restore);
    for (int i = 0; i < ANTENNAS; i++) roots[i] = 1 / roots[i];
    compose(covariance, roots, ANTENNAS, w->whiten);
    return floor;
}
