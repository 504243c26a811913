/* A set's pilots: to delays, whitened, into the eigenbases, denoised, and back. */

#define CLEAR_SIGNAL 2.0f /* times what chance gives the strongest bin */

typedef struct {
    cplx error[MOST_COMBS * MOST_COMBS]; /* its covariance over the combs, (P, P) */
    float trust[MOST_TIMES], evenness; /* the latter as from `without_spurs`, which comes first */
    float noise; /* the mean variance of noise plus interference, in the trusted symbols */
    float floor; /* no more than its weakest direction holds, over the whole band */
    int coloured, unknown;
} findings;

/* The spectra as they are now, and the other buffer, which the next step writes to. */
typedef struct {
    rows now, next;
    int bins, n; /* the latter with what follows the bins */
} buffers;

INLINE void advance(buffers *b) {
    const rows done = b->next;
    b->next = b->now;
    b->now = done;
}

INLINE void transform_axis(buffers *b, const cplx *matrix, int outer, int size, int inner) {
    mix_axis(matrix, outer, size, inner, b->now, b->next, b->n);
    advance(b);
}

/* As in eigenbases.py: a bin counts by how far its power stands above the noise. */
static void weigh_bins(const float *power, float noise, int modes, int n, float *weights) {
    const vec level = splat(MAX(noise, LEAST_NOISE) * (1 + CLEAR_OF_NOISE / root_of((float)modes)));
    for (int k = 0; k < n; k += LANES)
        store(weights + k, 1 + QUIET_WEIGHT - level / maximum(load(power + k), level));
}

/* Rotates the middle axis of rows (outer, size, inner) into its eigenbasis, weakest first, and
 * scales it. `basis` gets the eigenvectors. */
OUTLINE void into_eigenbasis(workspace *w, buffers *b, const float *weights, int outer, int size,
                             int inner, float scale, cplx *basis, cplx *spare) {
    float values[MAX((int)MOST_COMBS, GROUPS)];
    basis[0] = number(1, 0);
    if (size > 1) {
        gram(b->now, outer, size, inner, weights, b->bins, basis);
        eigen(basis, size, values, basis, w->matrices);
    }
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            spare[i * size + j] = scaled(conjugate(basis[j * size + i]), scale);
    transform_axis(b, spare, outer, size, inner);
}

OUTLINE void scale_rows(rows x, int count, int n, float by) {
    for (int r = 0; r < count; r++)
        for (int k = 0; k < n; k += LANES) put(x, r, k, weighted(get(x, r, k), splat(by)));
}

/* Whether some delay stands so far above the quiet ones that those cannot be channel as well. */
static int stands_out(const float *power, const spectra_shape *shape, float level) {
    const float terms = (float)shape->combs * ANTENNAS;
    const float limit =
        level * MIN(CLEAR_SIGNAL * by_chance(terms, 3), by_chance(terms, DEVIATIONS));
    vec peak = splat(0);
    for (int k = 0; k < shape->plan.length; k += LANES) peak = maximum(peak, load(power + k));
    return any_lane(peak > limit);
}

/* Sets the noise's level and colour in `found`, per bin. `known` is the caller's floor, or 0. */
static void survey(workspace *w, const quiet_delays *quiet, const spectra_shape *shape, int times,
                   rows z, const float *power, float known, findings *found) {
    cplx *covariance = w->square[0];
    const int weak = shape->combs - (times > 1 ? shape->combs / times : 0);
    const float count =
        MAX(quiet_covariance(w, quiet, shape, z, weak, covariance) * found->evenness, 1);
    const float least = LEAST_NOISE * shape->cells / shape->plan.length;
    float mean = 0;
    for (int s = 0; s < ANTENNAS; s++) mean += covariance[s * ANTENNAS + s].re / ANTENNAS;
    mean = MAX(mean, least);
    const int told =
        times > 1 || (shape->cells >= CELLS_TO_MEASURE && stands_out(power, shape, mean));
    const int looks = told && shape->cells >= CELLS_TO_SURVEY;
    const int louder = mean > known * MAX(LEAST_EXCESS, by_chance(count * ANTENNAS, DEVIATIONS));
    found->unknown = !known && !told;
    found->coloured = looks && mean > known && is_coloured(covariance, mean, count);
    found->noise = found->unknown                                   ? MAX(LEAN_TO_LS * mean, least)
                   : !known || found->coloured || (looks && louder) ? mean
                                                                    : known;
    found->floor = found->coloured  ? find_whitening(w, covariance, mean, count, known)
                   : found->unknown ? mean
                                    : found->noise;
}

/* As `_credence` in network.py, for an estimate with this energy over the noise's variance. */
INLINE float credence(float energy, float entries) {
    return energy * energy / (energy * energy + FALSE_ENERGY * FALSE_ENERGY * entries);
}

/* The covariance of the error over the combs, from each mode's error. As `_calibrated`. */
static void comb_errors(const float *error, const cplx *basis, int combs, float shrink,
                        findings *found) {
    float values[MOST_COMBS], mean = 0;
    for (int p = 0; p < combs; p++) {
        float own = 0;
        for (int g = 0; g < GROUPS; g++) own += error[p * GROUPS + g] / GROUPS;
        values[p] = own + (1 - own) * (1 - shrink) * (1 - shrink);
        mean += values[p] / combs;
    }
    const float rating = __builtin_powf(MIN(mean / WELL_RATED_ERROR, 1), OVERRATING);
    for (int p = 0; p < combs; p++) values[p] *= rating * found->noise;
    compose(basis, values, combs, found->error);
}

/* Denoises the rows of `pilots` in place. `known` is the variance of their white noise, or 0. */
OUTLINE void clean(workspace *w, const spectra_shape *shape, int times, rows pilots, float known,
                   findings *found) {
    const int combs = shape->combs, count = combs * ANTENNAS, bins = shape->plan.length;
    const float filled = (float)shape->cells / bins; /* a bin's noise over a pilot's */
    float *power = line_of(w, 0), *weights = line_of(w, 2), error[MOST_MODES];
    cplx over_combs[MOST_COMBS * MOST_COMBS], again[MOST_COMBS * MOST_COMBS];
    cplx spare[MOST_COMBS * MOST_COMBS], *over_groups = w->square[0];
    const int length = skips_tiles(shape) ? edges_at(bins) + 2 * EDGE : bins;
    buffers b = {rows_in(w->spare[0], length), rows_in(w->spare[1], length), bins, length};
    quiet_delays quiet;
    quiet.weights = line_of(w, 1);

    to_spectra(&w->fft, shape->plan, pilots, count, shape->cells, b.now);
    if (skips_tiles(shape)) {
        wrap_rows(b.now, count, bins);
        predict_edges(pilots, count, shape->cells, bins, w->spare[2], b.now);
    }

    /* Symbols get equal noise. They have no geometry that scaling would bend. */
    mean_power(b.now, count, bins, power);
    find_quiet(power, shape, &quiet);
    if (trust_in_symbols(&quiet, shape, times, b.now, found->trust)) {
        for (int v = 0, each = count / times; v < times; v++)
            scale_rows(from_row(b.now, v * each), each, length, root_of(found->trust[v]));
        mean_power(b.now, count, bins, power);
        find_quiet(power, shape, &quiet);
    }
    weigh_bins(power, quiet.level, count, bins, weights);
    into_eigenbasis(w, &b, weights, 1, combs, ANTENNAS, 1, over_combs, spare);

    survey(w, &quiet, shape, times, b.now, power, known * filled, found);
    if (found->coloured) {
        transform_axis(&b, w->whiten, combs, ANTENNAS, 1);
        mean_power(b.now, count, bins, power);
    }
    weigh_bins(power, found->noise, count, bins, weights);
    if (found->coloured) { /* the interference has blurred the first basis */
        into_eigenbasis(w, &b, weights, 1, combs, ANTENNAS, 1, again, spare);
        matrix_product(over_combs, again, combs, spare);
        __builtin_memcpy(over_combs, spare, sizeof(cplx) * combs * combs);
    }
    const float shrink = HIGHEST_SNR / MAX(row_sum(power, bins) / bins / found->noise, HIGHEST_SNR);
    const float scale = root_of(shrink / found->noise);
    into_eigenbasis(w, &b, weights, combs, GROUPS, PANEL, scale, over_groups, w->square[1]);

    run_stages(w, shape, b.now, b.next, error);
    for (int r = 0; r < count && shrink < 1; r++) /* toward least squares as the noise vanishes */
        for (int k = 0; k < bins; k += LANES)
            put(b.next, r, k, plus(weighted(get(b.next, r, k), splat(shrink)),
                                   weighted(get(b.now, r, k), splat(1 - shrink))));
    from_spectra(&w->fft, shape->plan, b.next, count, shape->cells, b.now);
    b.n = PADDED(shape->cells) + MARGIN; /* the zeros at the end go along */

    mean_power(b.now, count, shape->cells, power);
    const float energy = row_sum(power, shape->cells) * count * filled / shrink;
    const float back = credence(energy, (float)count * shape->cells) / scale;
    for (int i = 0; i < GROUPS * GROUPS; i++) over_groups[i] = scaled(over_groups[i], back);
    transform_axis(&b, over_groups, combs, GROUPS, PANEL);
    if (found->coloured) transform_axis(&b, w->restore, combs, ANTENNAS, 1);
    for (int i = 0; i < combs * combs; i++)
        over_combs[i] = scaled(over_combs[i], 1 / root_of(found->trust[i / combs * times / combs]));
    mix_axis(over_combs, 1, combs, ANTENNAS, b.now, pilots, b.n);
    found->noise /= filled;
    found->floor /= filled;
    comb_errors(error, over_combs, combs, shrink, found);
}
