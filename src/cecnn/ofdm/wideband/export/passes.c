/* A set's pilots: whitened, to delays, into the eigenbases, denoised, and back. This is the first
 * pass of passes.py, with `_calibrated` of network.py. */

#define UNSEEN_CHANGE 1e-3f /* of an estimate near the noise: not worth a pass over it */

typedef struct {
    cplx error[MOST_COMBS * MOST_COMBS]; /* its covariance over the combs, (P, P) */
    float noise;    /* the variance that was removed */
    float energy;   /* of the whitened estimate, over that */
    float residual; /* likewise: the mean power of what was removed */
    float lean;     /* the share of it that was given back */
    float lift;     /* by which interferers raise the noise in the channel's direction */
} cleaned;

/* The spectra as they are now, and the other buffer, which the next step writes to. */
typedef struct {
    rows now, next;
    int bins, n; /* the latter with what follows the bins */
} buffers;

INLINE void transform_axis(buffers *b, const cplx *matrix, int outer, int size, int inner) {
    const rows done = b->next;
    mix_axis(matrix, outer, size, inner, b->now, done, b->n);
    b->next = b->now;
    b->now = done;
}

/* Rotates the middle axis of rows (outer, size, inner) into its eigenbasis, weakest first, and
 * scales it. `basis` gets the eigenvectors. */
OUTLINE void into_eigenbasis(workspace *w, buffers *b, const float *weights, int outer, int size,
                             int inner, float scale, cplx *basis) {
    float values[LARGEST_MATRIX];
    cplx *adjoint = w->square[1];
    basis[0] = number(1, 0);
    if (size > 1) {
        gram(b->now, outer, size, inner, weights, b->bins, basis);
        eigen(basis, size, values, basis, w->columns);
    }
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            adjoint[i * size + j] = scaled(conjugate(basis[j * size + i]), scale);
    if (size > 1 || scale != 1) transform_axis(b, adjoint, outer, size, inner);
}

/* x <- C^exponent x, at a cost in step with the interferers' directions. `inside` gets the energy
 * that x had in each of them. */
OUTLINE void colour_by(workspace *w, const noise_model *noise, float exponent, rows x, int combs,
                       int n, float *inside) {
    const int size = w->array.antennas, rank = noise->directions;
    const rows parts = rows_in(w->spare[0], n);
    cplx *there = w->square[0], *back = w->square[1];
    for (int i = 0; i < rank; i++) {
        const float change = __builtin_powf(noise->gains[i], exponent) - 1;
        for (int s = 0; s < size; s++) {
            there[i * size + s] = conjugate(w->noise.directions[i * size + s]);
            back[s * rank + i] = scaled(w->noise.directions[i * size + s], change);
        }
        if (inside) inside[i] = 0;
    }
    for (int p = 0; p < combs && rank; p++) {
        any_mix(there, rank, size, from_row(x, p * size), parts, 1, n);
        mix_or_add(back, size, rank, parts, from_row(x, p * size), 1, n, 1);
        for (int i = 0; i < rank && inside; i++)
            inside[i] += energy_of(from_row(parts, i), 1, held_line(w), n);
    }
}

/* to = x times the root of each antenna's and comb's level, or over it. */
static void level_by(const workspace *w, const noise_model *noise, int inverse, rows x, int combs,
                     int n, rows to) {
    const int size = w->array.antennas;
    for (int r = 0; r < combs * size; r++) {
        const float root = root_of(noise->combs[r / size] * noise->antennas[r % size]);
        if (root != 1 || x.at != to.at)
            scale_rows(from_row(x, r), 1, n, inverse ? 1 / root : root, from_row(to, r));
    }
}

/* From rows `white`, whose noise has this variance, to the denoiser's estimate. That is `to`,
 * unless `white` is. `found` gets its error over that variance. */
static rows denoise(workspace *w, const spectra_shape *shape, rows white, float variance, rows to,
                    cleaned *found) {
    const int combs = shape->combs, groups = w->array.groups, panel = w->array.panel;
    const int count = combs * w->array.antennas, bins = shape->plan.length;
    const int length = skips_tiles(shape) ? edges_at(bins) + 2 * EDGE : bins;
    const float noise = variance * w->held.cells / bins; /* in a bin */
    float *weights = line_of(w, 0), error[MOST_MODES], values[MOST_COMBS] = {0}, mean = 0;
    cplx over_combs[MOST_COMBS * MOST_COMBS], taps[PREDICTOR + 1], *over_groups = w->square[0];
    buffers b = {rows_in(w->spare[0], length), rows_in(w->spare[1], length), bins, length};

    if (skips_tiles(shape) || w->held.cells < shape->cells) {
        fit_predictor(w, white, count, shape->cells, taps);
        fill_gaps(&w->held, taps, white, count, shape->cells);
    }
    to_spectra(&w->fft, shape->plan, white, count, shape->cells, b.now);
    if (skips_tiles(shape)) {
        wrap_rows(b.now, count, bins);
        predict_edges(white, count, shape->cells, bins, taps, b.now);
    }
    /* As in eigenbases.py: a bin counts by how far its power stands above the noise. */
    mean_power(b.now, count, bins, weights);
    const float scale =
        root_of(HIGHEST_SNR / MAX(row_sum(weights, bins) / bins, HIGHEST_SNR * noise));
    const vec level = splat(noise * (1 + CLEAR_OF_NOISE / root_of((float)count)));
    for (int k = 0; k < bins; k += LANES)
        store(weights + k, 1 + QUIET_WEIGHT - level / maximum(load(weights + k), level));
    into_eigenbasis(w, &b, weights, 1, combs, w->array.antennas, scale, over_combs);
    into_eigenbasis(w, &b, weights, combs, groups, panel, 1, over_groups);

    char shown[MOST_MODES];
    run_stages(w, shape, b.now, b.next, shown, error);

    for (int p = 0; p < combs; p++) {
        values[p] = 0;
        for (int g = 0; g < groups; g++) values[p] += error[p * groups + g] / groups;
        mean += values[p] / combs;
    }
    const float rating = __builtin_powf(MIN(mean / WELL_RATED_ERROR, 1), OVERRATING);
    for (int p = 0; p < combs; p++) values[p] *= rating;
    compose(over_combs, values, combs, found->error);

    /* Back, from the combs that have a mode to show. */
    const int size = w->array.antennas, n = shape->cells;
    cplx *back = w->square[1];
    int used[MOST_COMBS], kept = 0;
    for (int p = 0; p < combs; p++) {
        int any = 0;
        for (int g = 0; g < groups; g++) any |= shown[p * groups + g];
        if (any) used[kept++] = p;
    }
    for (int i = 0; i < kept; i++) {
        for (int g = 0, e = used[i] * groups; g < groups; g++, e++) {
            const rows own = from_row(b.next, e * panel);
            if (shown[e]) from_spectra(&w->fft, shape->plan, own, panel, n, own);
            else clear_rows(own, panel);
        }
        mix_axis(over_groups, 1, groups, panel, from_row(b.next, used[i] * size),
                 from_row(b.now, i * size), n);
        for (int p = 0; p < combs; p++)
            back[p * kept + i] = scaled(over_combs[p * combs + used[i]], 1 / scale);
    }
    const rows result = to.at == white.at ? b.next : to;
    for (int s = 0; s < size; s++)
        any_mix(back, combs, kept, from_row(b.now, s), from_row(result, s), size, n);
    return result;
}

/* h = x, but leaning toward the pilots `white` where the residual is louder than the noise. Where x
 * has no more energy than pure noise would give it, h is a faint copy of the pilots. */
static void check_residual(workspace *w, const set_pilots *set, rows white, rows x, int n, rows h,
                           cleaned *found) {
    const int size = w->array.antennas;
    const float entries = (float)set->combs * w->array.live * w->held.cells;
    vec energy = splat(0), missed = splat(0);
    float terms = 0;
    for (int r = 0; r < set->combs * size; r++) {
        if (w->array.number[r % size] < 0 || set->blank >> r / size & 1) continue;
        terms += (float)w->held.cells;
        for (int k = 0; k < n; k += LANES) {
            const vec held = load(held_line(w) + k);
            energy += held * powers(get(x, r, k));
            missed += held * powers(minus(get(white, r, k), get(x, r, k)));
        }
    }
    found->energy = lane_sum(energy) / found->noise;
    found->residual = lane_sum(missed) / found->noise / MAX(terms, 1);
    found->lean = 1 - 1 / excess(splat(found->residual), splat(terms))[0];
    const float clear_energy = MIN(found->energy, 1e15f),
                squared_energy = clear_energy * clear_energy;
    const float credence =
        squared_energy / (squared_energy + FALSE_ENERGY * FALSE_ENERGY * entries);
    const float faint = (1 - credence) * MIN(FAINT_USER / entries, 0.5f);
    const vec of_x = splat((1 - found->lean) * credence);
    const vec of_white = splat((1 - found->lean) * faint + found->lean);
    found->energy *= credence * credence;
    const int stays = x.at == h.at && of_x[0] > 1 - UNSEEN_CHANGE && found->lean == 0;
    for (int r = 0; r < set->combs * size && !stays; r++)
        for (int k = 0; k < n; k += LANES)
            put(h, r, k, plus(weighted(get(x, r, k), of_x), weighted(get(white, r, k), of_white)));
    end_rows(h, set->combs * size, n);
}

/* From a set's pilots z to h, without their noise. */
OUTLINE void clean(workspace *w, const spectra_shape *shape, const set_pilots *set,
                   const noise_model *measured, rows h, cleaned *found) {
    const int combs = set->combs, size = w->array.antennas, n = shape->cells;
    noise_model noise = *measured;
    float inside[ANTENNAS], along = 0, added_energy = 0, antennas = 0, mean = 0;
    int is_white = !noise.directions;
    /* To scale the antennas bends the array's response, which a small difference is not worth. */
    const int is_level = !is_coloured(&noise) && has_level_antennas(w, &noise);
    for (int s = 0; s < size; s++) noise.antennas[s] = is_level ? 1 : noise.antennas[s];
    for (int p = 0; p < combs; p++) is_white &= is_level && noise.combs[p] == 1;
    if (!is_white) {
        level_by(w, &noise, 1, set->z, combs, n, h);
        colour_by(w, &noise, -0.5f, h, combs, n, 0);
    }
    const rows white = is_white ? set->z : h;
    found->noise = noise.floor * noise.caution;
    check_residual(w, set, white, denoise(w, shape, white, found->noise, h, found), n, h, found);
    colour_by(w, &noise, 0.5f, h, combs, n, inside);
    level_by(w, &noise, 0, h, combs, n, h);

    for (int i = 0; i < noise.directions; i++) {
        added_energy += inside[i] / found->noise * (noise.gains[i] - 1);
        along += inside[i] / found->noise * (noise.gains[i] - 1) * noise.gains[i];
    }
    found->lift = 1 + along / (found->energy + added_energy + 1e-30f);
    for (int s = 0; s < size; s++)
        antennas += w->array.number[s] < 0 ? 0 : noise.antennas[s] / w->array.live;
    for (int p = 0; p < combs; p++) mean += found->error[p * combs + p].re / combs;
    const float total = mean_total(w, &noise), lean = found->lean;
    const float own = mean * (antennas + INTERFERER_SHARE * (total - antennas));
    const float variance = found->noise * (own + lean * (total - own));
    for (int i = 0; i < combs; i++)
        for (int j = 0; j < combs; j++) {
            cplx *error = &found->error[i * combs + j];
            *error = added(scaled(*error, (1 - lean) / mean), number(i == j ? lean : 0, 0));
            *error = scaled(*error, variance * root_of(noise.combs[i]) * root_of(noise.combs[j]));
        }
}
