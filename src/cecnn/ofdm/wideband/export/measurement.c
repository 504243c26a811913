/* The model of noise/model.py, and its measurement, as in noise/measurement.py. */

/* Without its spur, a pilot of comb p has the covariance floor combs[p] A^1/2 C A^1/2. A holds the
 * antennas' levels, and C is I but for the directions of interferers, kept in the workspace. */
typedef struct {
    float floor, caution;
    float antennas[PADDED(ANTENNAS)], combs[PADDED(MOST_COMBS)];
    int directions;
    float gains[ANTENNAS];
    float independence; /* 1 if each antenna has noise of its own, and 1/S if all hear the same */
    float share;        /* of the noise, that the measurement saw */
    int ambiguous;
} noise_model;

static void make_white(noise_model *noise) {
    noise->directions = 0, noise->independence = 1;
    for (int s = 0; s < PADDED(ANTENNAS); s++) noise->antennas[s] = 1;
}

static int has_level_antennas(const workspace *w, const noise_model *noise) {
    float least = 1e30f, most = 0;
    for (int s = 0; s < w->array.antennas; s++)
        least = MIN(least, noise->antennas[s]), most = MAX(most, noise->antennas[s]);
    return most < LEVEL_SPREAD * least;
}

INLINE int is_coloured(const noise_model *noise) {
    return noise->directions && noise->gains[0] >= FAINT_INTERFERER;
}

/* An antenna's noise plus interference, over the floor. */
static float total_at(const workspace *w, const noise_model *noise, int s) {
    float total = 1;
    for (int i = 0; i < noise->directions; i++)
        total += (noise->gains[i] - 1) * squared(w->noise.directions[i * w->array.antennas + s]);
    return total * noise->antennas[s];
}

/* Its mean over the live antennas. */
static float mean_total(const workspace *w, const noise_model *noise) {
    float sum = 0;
    for (int s = 0; s < w->array.antennas; s++)
        if (w->array.number[s] >= 0) sum += total_at(w, noise, s);
    return sum / w->array.live;
}

/* The covariance of the sample over the antennas, with each comb at unit power. `power` gets what
 * that was. Returns the number of values that it is worth on each antenna. */
static float sample_covariance(workspace *w, const set_pilots *set, const separated *sample, int n,
                               float *power, cplx *covariance) {
    const int size = w->array.antennas;
    cplx *own = w->square[1];
    float count = 0;
    for (int i = 0; i < size * size; i++) covariance[i] = number(0, 0);
    for (int p = 0; p < set->combs; p++) {
        float trace = 0;
        gram(from_row(sample->noise, p * size), 1, size, 1, held_line(w), n, own);
        for (int s = 0; s < size; s++) trace += own[s * size + s].re;
        const int seen = !(set->blank >> p & 1) && trace > 1e-30f && sample->shares[p] > 1e-6f;
        power[p] = seen ? trace / (w->array.live * sample->shares[p]) : 0;
        if (!seen) continue;
        count += sample->shares[p];
        for (int i = 0; i < size * size; i++)
            covariance[i] = added(covariance[i], scaled(own[i], 1 / power[p]));
    }
    for (int i = 0; i < size * size; i++)
        covariance[i] = scaled(covariance[i], 1 / MAX(count, 1e-6f));
    return count;
}

static float independence_of(const workspace *w, const cplx *covariance, float count) {
    const int size = w->array.antennas, live = w->array.live;
    float inverse[ANTENNAS], sum = 0;
    for (int s = 0; s < size; s++) inverse[s] = 1 / MAX(covariance[s * size + s].re, 1e-15f);
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            sum += squared(covariance[i * size + j]) * inverse[i] * inverse[j];
    return 1 / MAX(sum / live - (live - 1) / MAX(count, 1.0f / live), 1);
}

/* Steps 2 and 3 of `measure`. `known` is the caller's floor, or 0. */
OUTLINE void measure(workspace *w, const set_pilots *set, const separated *sample, int n,
                     float known, noise_model *noise) {
    const int size = w->array.antennas, live = w->array.live;
    float power[PADDED(MAX(ANTENNAS, MOST_COMBS))], terms[PADDED(MAX(ANTENNAS, MOST_COMBS))];
    cplx *covariance = w->square[0];
    const float count = sample_covariance(w, set, sample, n, power, covariance);
    noise->independence = independence_of(w, covariance, count);
    for (int p = 0; p < set->combs; p++) terms[p] = sample->shares[p] * live * noise->independence;
    const float typical = relative_levels(power, terms, set->combs, noise->combs);
    for (int s = 0; s < size; s++) power[s] = covariance[s * size + s].re, terms[s] = count;
    relative_levels(power, terms, size, noise->antennas);
    /* An interferer too is louder at some antennas, but it makes them depend on each other. */
    for (int s = 0; s < size; s++) {
        noise->antennas[s] = __builtin_powf(noise->antennas[s], noise->independence);
        terms[s] = 1 / root_of(noise->antennas[s]);
    }
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            covariance[i * size + j] = scaled(covariance[i * size + j], terms[i] * terms[j]);

    const int rank = MIN(size, MOST_INTERFERERS);
    vec values[ANTENNAS], rest = splat(0);
    eigen(covariance, size, power, covariance, w->columns);
    for (int i = 0; i < size; i++) values[i] = splat(typical * power[size - 1 - i]);
    for (int i = rank; i < size; i++) rest += values[i];
    const vec samples = splat(MAX(count, 1));
    float floor = noise_floor(values, rank, rest, live, samples)[0];
    if (known) floor = known * excess(splat(floor / known), splat(count * live))[0];
    noise->floor = MAX(MAX(floor, ROUNDING), values[0][0] / DYNAMIC_RANGE);
    const vec threshold = top_eigenvalue(splat((float)live), samples);
    for (noise->directions = 0; noise->directions < rank; noise->directions++) {
        const int i = noise->directions;
        noise->gains[i] = thresholded(values[i] / noise->floor, threshold)[0];
        if (noise->gains[i] == 1) break;
        for (int s = 0; s < size; s++)
            w->noise.directions[i * size + s] = covariance[s * size + size - 1 - i];
    }
    const int combs = set->combs - __builtin_popcount(set->blank);
    noise->share = count / MAX(combs * w->held.cells, 1);
    noise->caution = 1, noise->ambiguous = 0;
}
