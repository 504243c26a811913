/* The report's covariances, as in noise/blocks.py: in each resource block, a floor plus the few
 * directions that stand out of the residual under a Hann window. Blocks lie along the lanes.
 */

#define LEAST_RESIDUAL 0.1f /* of the noise; a residual is scaled up by no more than this */

/* Under each block's window, over all sets: the sum of the weights and of their squares, and the
 * residual's power over the noise floor. */
typedef struct {
    int count;
    float lean; /* the largest share of a residual that was given back to the estimate */
    float terms[PADDED(MOST_BLOCKS)], squares[PADDED(MOST_BLOCKS)], power[PADDED(MOST_BLOCKS)];
} block_sums;

/* A set's Hann window of `width` cells, and where it starts for each of LANES blocks. */
typedef struct {
    int width, start[LANES];
    float taps[2 * BLOCK];
} block_window;

static void shape_window(const pilot_set *set, block_window *win) {
    win->width = 2 * MAX(BLOCK / set->period, 1);
    for (int i = 0; i < win->width; i++)
        win->taps[i] = 0.5f - 0.5f * phasor((i + 0.5f) / win->width).re;
}

static void place_window(const pilot_set *set, int first_block, block_window *win) {
    for (int i = 0; i < LANES; i++) {
        const int centre =
            (int)(((first_block + i) * BLOCK + BLOCK / 2 + 0.5f) * (1.0f / set->period));
        win->start[i] = MIN(centre, set->cells - 1) - win->width / 2;
    }
}

/* to[j] = entry j of each block's window on the row x, whose margins hold zeros. */
OUTLINE void gather_windows(const block_window *win, const float *x, vec *to) {
    for (int j = 0; j < win->width; j += LANES) {
        vec parts[LANES];
        UNROLL(16) for (int i = 0; i < LANES; i++) parts[i] = load(x + win->start[i] + j);
        store_transposed((float *)(to + j), LANES, parts);
    }
}

/* Adds the power at each cell, whose margins hold zeros. */
OUTLINE void add_to_blocks(workspace *w, const pilot_set *layout, const set_pilots *set,
                           const float *power, block_sums *sums) {
    const float combs = (float)(set->combs - __builtin_popcount(set->blank));
    block_window win;
    shape_window(layout, &win);
    for (int b = 0; b < sums->count; b += LANES) {
        vec held[PADDED(2 * BLOCK)], own[PADDED(2 * BLOCK)];
        vec terms = splat(0), squares = splat(0), sum = splat(0);
        place_window(layout, b, &win);
        gather_windows(&win, held_line(w), held);
        gather_windows(&win, power, own);
        for (int j = 0; j < win.width; j++) {
            terms += win.taps[j] * held[j];
            squares += win.taps[j] * win.taps[j] * held[j];
            sum += win.taps[j] * own[j];
        }
        store(sums->terms + b, load(sums->terms + b) + combs * terms);
        store(sums->squares + b, load(sums->squares + b) + combs * squares);
        store(sums->power + b, load(sums->power + b) + sum);
    }
}

/* Adds the sample of noise. Unlike a residual, it holds no lost channel that could look uneven. */
static void add_sample(workspace *w, const pilot_set *layout, const set_pilots *set,
                       const separated *sample, const noise_model *noise, block_sums *sums) {
    float *power = line_of(w, 0);
    clear(power - MARGIN, PADDED(layout->cells) + 2 * MARGIN);
    for (int r = 0; r < set->combs * w->array.antennas; r++) {
        const float unit = 1 / (noise->floor * noise->antennas[r % w->array.antennas]);
        for (int k = 0; k < layout->cells; k += LANES)
            store(power + k, load(power + k) + unit * powers(get(sample->noise, r, k)));
    }
    add_to_blocks(w, layout, set, power, sums);
}

/* Turns z into the residual z - h with its spurs, in units of each antenna's noise floor. An
 * estimate that passes through its pilots leaves less than half of the noise, so that is
 * made up for. */
OUTLINE void add_residual(workspace *w, const pilot_set *layout, const set_pilots *set,
                          const separated *sample, const noise_model *noise, const cleaned *found,
                          rows h, block_sums *sums) {
    const int n = layout->cells, size = w->array.antennas;
    const float shown = MIN(MAX(2 * found->residual * noise->caution, LEAST_RESIDUAL), 1);
    float *power = line_of(w, 0);
    sums->lean = MAX(sums->lean, found->lean);
    if (sample->has_spurs) add_rows(sample->spurs, set->combs * size, n, 1, set->z);
    clear(power - MARGIN, PADDED(n) + 2 * MARGIN);
    for (int r = 0; r < set->combs * size; r++) {
        const float unit = shown * noise->floor * noise->antennas[r % size];
        const float scale = w->array.number[r % size] < 0 ? 0 : 1 / root_of(unit);
        for (int k = 0; k < n; k += LANES) {
            const cvec e =
                weighted(minus(get(set->z, r, k), get(h, r, k)), scale * load(held_line(w) + k));
            put(set->z, r, k, e);
            store(power + k, load(power + k) + powers(e));
        }
        clear(real_row(set->z, r) - MARGIN, MARGIN);
        clear(imaginary_row(set->z, r) - MARGIN, MARGIN);
    }
    add_to_blocks(w, layout, set, power, sums);
}

/* The independent samples in each block from b on. */
INLINE vec block_samples(const block_sums *sums, int b) {
    const vec terms = load(sums->terms + b);
    return maximum(terms * terms / maximum(load(sums->squares + b), splat(1e-12f)), splat(1));
}

/* Whether no block's power is significantly above their mean, or above `most`. */
static int is_even(const block_sums *sums, int live, float independence, float most) {
    const float mean =
        row_sum(sums->power, sums->count) / MAX(row_sum(sums->terms, sums->count), 1e-6f);
    for (int b = 0; b < sums->count; b += LANES) {
        const vec expected = MIN(mean, most * live) * load(sums->terms + b) + 1e-30f;
        const vec ratio = within(load(sums->power + b) / expected, b, sums->count, 1);
        if (any_lane(excess(ratio, block_samples(sums, b) * (live * independence / 2)) > 1.0f))
            return 0;
    }
    return 1;
}

/* The tapered residuals of the blocks from b on, each at unit energy. Returns their number. */
static int gather_samples(workspace *w, const grid_layout *grid, const set_pilots *sets,
                          const block_sums *sums, int b) {
    const int size = w->array.antennas;
    const vec scale = inverse_sqrt(load(sums->power + b) + 1e-20f);
    int n = 0;
    for (int j = 0; j < grid->sets; j++) {
        block_window win;
        shape_window(&grid->set[j], &win);
        place_window(&grid->set[j], b, &win);
        for (int i = 0; i < win.width; i++) win.taps[i] = root_of(win.taps[i]);
        for (int p = 0; p < sets[j].combs && n + win.width <= BLOCK_SAMPLES; p++, n += win.width)
            for (int s = 0; s < size; s++) {
                vec re[PADDED(2 * BLOCK)], im[PADDED(2 * BLOCK)];
                gather_windows(&win, real_row(sets[j].z, p * size + s), re);
                gather_windows(&win, imaginary_row(sets[j].z, p * size + s), im);
                for (int i = 0; i < win.width; i++)
                    w->blocks.samples[n + i][s] = weighted(pair(re[i], im[i]), scale * win.taps[i]);
            }
    }
    return n;
}

/* Gram and Schmidt's method, twice, since a strong interferer nearly fills every column. */
static void orthonormalise(cvec (*basis)[BLOCK_RANK], int size) {
    for (int i = 0; i < 2 * BLOCK_RANK; i++) {
        const int own = i / 2;
        cvec overlaps[BLOCK_RANK];
        vec norm = splat(1e-30f);
        for (int j = 0; j < own; j++) overlaps[j] = zeros();
        for (int s = 0; s < size; s++)
            for (int j = 0; j < own; j++)
                overlaps[j] = plus_product(overlaps[j], conjugates(basis[s][j]), basis[s][own]);
        for (int s = 0; s < size; s++) {
            cvec x = basis[s][own];
            for (int j = 0; j < own; j++) x = minus_product(x, overlaps[j], basis[s][j]);
            norm += powers(basis[s][own] = x);
        }
        const vec inverse = inverse_sqrt(norm);
        for (int s = 0; s < size; s++) basis[s][own] = weighted(basis[s][own], inverse);
    }
}

/* to[i] = the sum over j of x[i step + j stride] conj(factors[j]) */
OUTLINE void times_adjoint(const cvec *x, int step, int stride, int outputs, int inputs,
                           cvec (*factors)[BLOCK_RANK], cvec (*to)[BLOCK_RANK]) {
    for (int i = 0; i < outputs; i++) {
        cvec sums[BLOCK_RANK];
        UNROLL(8) for (int r = 0; r < BLOCK_RANK; r++) sums[r] = zeros();
        for (int j = 0; j < inputs; j++) {
            const cvec value = x[i * step + j * stride];
            UNROLL(8) for (int r = 0; r < BLOCK_RANK; r++)
                sums[r] = plus_product(sums[r], value, conjugates(factors[j][r]));
        }
        UNROLL(8) for (int r = 0; r < BLOCK_RANK; r++) to[i][r] = sums[r];
    }
}

/* As `spectrum` in low_rank.py, by subspace iteration at O(S n rank). Sets the leading eigenvalues
 * and eigenvectors of the blocks from b on, and returns their floors. */
static vec block_spectrum(workspace *w, const block_sums *sums, int b, int n) {
    block_memory *m = &w->blocks;
    const int size = w->array.antennas, rank = MIN(size, BLOCK_RANK), whole = size == rank;
    cvec *small = w->matrices, *turn = small + rank * rank;
    vec *values = m->values[b / LANES], rest = splat(whole ? 0.0f : 1.0f);
    if (!whole) {
        __builtin_memset(m->basis, 0, sizeof m->basis);
        for (int i = 0; i < n; i++)
            for (int s = 0; s < size; s++)
                m->basis[s][i % BLOCK_RANK] = plus(m->basis[s][i % BLOCK_RANK], m->samples[i][s]);
        for (int step = 0; step <= POWER_STEPS; step++) {
            if (step) times_adjoint(m->samples[0], 1, ANTENNAS, size, n, m->inside, m->basis);
            orthonormalise(m->basis, size);
            times_adjoint(m->samples[0], ANTENNAS, 1, n, size, m->basis, m->inside);
        }
    }
    for (int i = 0; i < rank; i++)
        for (int j = 0; j <= i; j++) {
            cvec sum = zeros();
            for (int k = 0; k < n; k++) {
                const cvec *x = whole ? m->samples[k] : m->inside[k];
                sum = plus(sum, plus_product(zeros(), x[i], conjugates(x[j])));
            }
            small[j * rank + i] = conjugates(small[i * rank + j] = sum);
        }
    diagonalise(small, rank, values, turn);
    const vec trace = load(sums->power + b) / maximum(load(sums->terms + b), splat(1e-6f));
    for (int i = 0; i < rank; i++) rest -= values[i], values[i] *= trace;
    __builtin_memset(m->vectors[b / LANES], 0, sizeof *m->vectors);
    for (int s = 0; s < size; s++)
        for (int i = 0; i < rank && w->array.number[s] >= 0; i++) {
            cvec sum = whole ? turn[s * rank + i] : zeros();
            for (int j = 0; j < rank && !whole; j++)
                sum = plus_product(sum, m->basis[s][j], turn[j * rank + i]);
            m->vectors[b / LANES][w->array.number[s]][i] = sum;
        }
    return noise_floor(values, rank, relu(rest) * trace, w->array.live, block_samples(sums, b));
}

typedef float block_covariance[ANTENNAS][ANTENNAS][2];

/* R = roots floor (I + U diag(gains - 1) U^H) roots, for the blocks from b on. Returns the floors,
 * which a very strong interferer lifts. */
static vec write_blocks(workspace *w, const block_sums *sums, int b, vec floor, const float *roots,
                        block_covariance *to) {
    enum { ENTRIES = ANTENNAS * ANTENNAS, PIECE = MIN(PADDED(ENTRIES), 64) };
    cvec (*vectors)[BLOCK_RANK] = w->blocks.vectors[b / LANES];
    const vec *values = w->blocks.values[b / LANES];
    const vec threshold = top_eigenvalue(splat((float)w->array.live), block_samples(sums, b));
    int rank = 0;
    floor = maximum(floor, values[0] * (1 / DYNAMIC_RANGE));
    for (; rank < MIN(w->array.antennas, BLOCK_RANK); rank++) {
        const vec above = (thresholded(values[rank] / floor, threshold) - 1.0f) * floor;
        if (!any_lane(within(above, b, sums->count, 0) > 0.0f)) break;
        const vec size = above * inverse_sqrt(above + 1e-30f);
        for (int s = 0; s < ANTENNAS; s++) vectors[s][rank] = weighted(vectors[s][rank], size);
    }
    for (int first = 0; first < ENTRIES; first += PIECE) {
        vec parts[2 * PIECE];
        float turned_parts[LANES][2 * PIECE];
        for (int e = 0; e < PIECE; e++) {
            const int row = MIN(first + e, ENTRIES - 1) / ANTENNAS, column = (first + e) % ANTENNAS;
            /* Both triangles come from the lower one, so that they agree to the last bit. */
            const cvec *x = vectors[MAX(row, column)], *y = vectors[MIN(row, column)];
            cvec sum = pair(row == column ? floor : splat(0), splat(0));
            for (int i = 0; i < rank; i++) sum = plus_product(sum, x[i], conjugates(y[i]));
            const float scale = roots[row] * roots[column];
            parts[2 * e] = sum.re * scale;
            parts[2 * e + 1] = sum.im * (row > column ? scale : row < column ? -scale : 0);
        }
        for (int k = 0; k < 2 * PIECE; k += LANES)
            store_transposed(turned_parts[0] + k, 2 * PIECE, parts + k);
        for (int i = 0; i < MIN(LANES, sums->count - b); i++)
            copy((float *)(to + b + i) + 2 * first, turned_parts[i],
                 2 * MIN((int)PIECE, ENTRIES - first));
    }
    return floor;
}

/* What the measurements of all sets have in common. */
typedef struct {
    float floor, antennas[ANTENNAS]; /* the latter by their numbers in y */
    float independence, share;
    int has_directions, is_coloured, is_known;
    block_sums sample;
} noise_summary;

/* Writes the covariances, with `size` as the root of the floor. Returns the quiet blocks' floor
 * over that one: over the whole band an interferer may fill all directions, but not in a block. */
OUTLINE float write_covariances(workspace *w, const grid_layout *grid, const set_pilots *sets,
                                const block_sums *sums, const noise_summary *noise, float size,
                                block_covariance *to) {
    const int live = w->array.live, count = sums->count;
    float floors[PADDED(MOST_BLOCKS)] = {0}, terms[PADDED(MOST_BLOCKS)] = {0};
    float roots[ANTENNAS], levels[PADDED(MOST_BLOCKS)];
    for (int s = 0; s < ANTENNAS; s++) roots[s] = size * root_of(noise->antennas[s]);
    if (!noise->has_directions && is_even(sums, live, noise->independence, LEAST_EXCESS)) {
        for (int b = 0; b < count; b++) {
            __builtin_memset(to[b], 0, sizeof *to);
            for (int s = 0; s < ANTENNAS; s++) to[b][s][s][0] = roots[s] * roots[s];
        }
        return 1;
    }
    for (int b = 0; b < count; b += LANES) {
        store(floors + b, block_spectrum(w, sums, b, gather_samples(w, grid, sets, sums, b)));
        store(terms + b, block_samples(sums, b) * (live / 2.0f));
    }
    const float worth = noise->independence * noise->share;
    const int settled =
        noise->is_known || (!noise->is_coloured && is_even(&noise->sample, live, worth, 1e15f));
    const float typical = relative_levels(floors, terms, count, levels);
    /* What was given back took noise along. A block gets that again, up to the measured floor. */
    const float left = MAX((1 - sums->lean) * (1 - sums->lean), 1e-12f);
    for (int b = 0; b < count; b += LANES) {
        const vec own = typical * load(levels + b);
        const vec floor = maximum(maximum(own, minimum(own / left, splat(1))),
                                  splat(settled ? 1 : 1 / LIFTED_FLOOR));
        store(floors + b, write_blocks(w, sums, b, floor, roots, to));
    }
    return settled ? 1 : quantile_of(floors, count, 0.25f);
}
