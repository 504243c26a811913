/* The stages of denoiser.py and their features.py, on spectra in their eigenbases.
 *
 * Most delay bins of a wide allocation hold noise alone. So a small network sees only the strongest
 * tiles, laid end to end. Each other tile gets the leakage of edges.c, and one Wiener gain for the
 * rest. A mode that shows only noise is left out.
 */

#define TILE_DEVIATIONS 3.0f /* by which a tile must exceed the noise to be kept at all */
#define LEAKING_SNR 2.0f     /* a mode with less leaks too little to matter */
#define FAINTEST_MODE 1.5f   /* standard deviations over the noise, in the strongest mode's bins */
#define NEIGHBOUR_SCORE 0.5f /* of a tile's power counts for those beside it, as their context */

/* A set's spectra: P combs of N pilots, on the bins of `plan`. */
typedef struct {
    int combs, cells;
    int tiles; /* that the network sees */
    fft_plan plan;
    taper tapered;
} spectra_shape;

INLINE int skips_tiles(const spectra_shape *shape) {
    return shape->tiles * TILE < shape->plan.length;
}

/* Each mode's share of the signal, from its power with the noise, over `entries` pilots. */
static void shares_of(const float *power, int modes, float entries, float *share) {
    float total = 0;
    for (int e = 0; e < modes; e++) total += share[e] = MAX(power[e] - 1, 0) + 1 / root_of(entries);
    for (int e = 0; e < modes; e++) share[e] /= total;
}

static void describe(context *c, const live_array *array, const float *power, int combs,
                     float cells) {
    const int groups = array->groups, panel = array->panel, modes = c->modes = combs * groups;
    c->angles = array->angles, c->plane_rows = array->down.bins,
    c->plane_columns = array->across.bins;
    float mean = 0, concentration = 0;
    shares_of(power, modes, panel * cells, c->share);
    for (int e = 0; e < modes; e++) {
        c->mode[e] = e;
        c->features[e][0] = log_of(power[e] + LEAST_POWER) / POWER_SPAN;
        c->features[e][1] = log_of(c->share[e] + LEAST_SHARE) / POWER_SPAN;
        c->features[e][2] = log_of((float)(groups - e % groups) * (combs - e / groups)) / SIZE_SPAN;
        mean += power[e] / modes;
        concentration += c->share[e] * c->share[e];
    }
    const float evidence = (mean - 1) * root_of(array->antennas * combs * cells);
    const float sizes[] = {(float)groups, (float)combs, (float)array->down.size,
                           (float)array->across.size, cells / USUAL_PILOTS};
    c->summary[0] = log_of(mean + LEAST_POWER) / POWER_SPAN - POWER_CENTRE;
    c->summary[1] = __builtin_asinhf(evidence) / EVIDENCE_SPAN - EVIDENCE_CENTRE;
    for (int i = 0; i < 5; i++) c->summary[2 + i] = log_of(sizes[i]) / SIZE_SPAN;
    c->summary[7] = 0; /* no gaps */
    c->summary[8] = -log_of(concentration);
}

/* Chooses the network's tiles. `power` gets each mode's over all tiles, and `seen` over those. If
 * some are skipped, x gets the leakage of the modes that are `leaking`. */
static void choose_tiles(workspace *w, const spectra_shape *shape, rows z, rows x,
                         tile_list *chosen, float *power, float *seen, char *leaking) {
    const int panel = w->array.panel, modes = shape->combs * w->array.groups;
    const int tiles = shape->plan.length / TILE;
    float share[MOST_MODES], pooled[MOST_TILES + 2], scores[PADDED(MOST_TILES)];
    clear(pooled, tiles + 2);
    for (int e = 0; e < modes; e++) {
        tile_powers(from_row(z, e * panel), 0, panel, tiles, w->network.tile_power[e]);
        power[e] = row_sum(w->network.tile_power[e], tiles) / tiles;
    }
    shares_of(power, modes, (float)panel * shape->cells, share);
    for (int e = 0; e < modes; e++) {
        const float *paths = w->network.tile_power[e];
        leaking[e] = skips_tiles(shape) && power[e] > 1 + LEAKING_SNR;
        if (leaking[e]) {
            const rows leaked = from_row(x, e * panel);
            leakage(&w->fft, shape->plan, shape->cells, from_row(z, e * panel), panel, leaked);
            tile_powers(from_row(z, e * panel), &leaked, panel, tiles, w->network.path_power[e]);
            paths = w->network.path_power[e];
        }
        for (int i = 0; i < tiles; i++) pooled[i + 1] += share[e] * paths[i];
    }
    pooled[0] = pooled[tiles];
    pooled[tiles + 1] = pooled[1];
    for (int i = 0; i < tiles; i++)
        scores[i] = pooled[i + 1] + NEIGHBOUR_SCORE * (pooled[i] + pooled[i + 2]);
    clear_padding(scores, tiles);
    best_tiles(scores, tiles, shape->tiles, chosen);
    for (int e = 0; e < modes; e++) {
        seen[e] = 0;
        for (int i = 0; i < chosen->count; i++)
            seen[e] += w->network.tile_power[e][chosen->number[i]];
        seen[e] /= chosen->count;
    }
}

/* x <- x + gain (z - x) in the tiles that were not chosen, from x = 0 unless the mode is `leaking`.
 * `power` is that of z - x. Returns the sum of those tiles' errors. */
static float other_tiles(const tile_list *chosen, const spectra_shape *shape, const float *power,
                         int leaking, int panel, rows z, rows x) {
    const float terms = (float)panel * TILE * shape->cells / shape->plan.length;
    const float least = 1 + TILE_DEVIATIONS / root_of(terms);
    float error = 0;
    for (int i = 0, next = 0; i < shape->plan.length / TILE; i++) {
        if (next < chosen->count && chosen->number[next] == i) {
            next++;
            continue;
        }
        const float gain = power[i] > least ? 1 - least / power[i] : 0;
        for (int r = 0; r < panel && (gain > 0 || !leaking); r++)
            UNROLL(4) for (int k = i * TILE; k < (i + 1) * TILE; k += LANES) {
                const cvec known = leaking ? get(x, r, k) : zeros();
                put(x, r, k, plus(known, weighted(minus(get(z, r, k), known), splat(gain))));
            }
        error += gain;
    }
    return error;
}

/* From the network's x of mode e to that mode's rows of the whole spectrum. */
OUTLINE void synthesise(workspace *w, const tile_list *chosen, int e, rows x) {
    const int n = chosen->count * TILE, panel = w->array.panel;
    const rows part = rows_in(w->network.panel[0], n);
    from_angles(w, spectrum_of(&w->network, 0, e, n), n, part);
    return_tiles(chosen, part, panel, from_row(x, e * panel));
}

/* A later stage's other two spectra: those of the estimate on the pilots, and of its residual. */
static void reanalyse(workspace *w, const spectra_shape *shape, const tile_list *chosen, int e,
                      rows z, rows x) {
    network_memory *m = &w->network;
    const int n = chosen->count * TILE, panel = w->array.panel;
    const rows whole = spare_lines(w, shape->plan.length), part = rows_in(m->panel[0], n);
    const rows estimate = spectrum_of(m, 1, e, n), residual = spectrum_of(m, 2, e, n);
    for (int r = 0; r < panel; r++) {
        from_spectra(&w->fft, shape->plan, from_row(x, e * panel + r), 1, shape->cells, whole);
        to_spectra(&w->fft, shape->plan, whole, 1, shape->cells, whole);
        take_tiles(chosen, 0, whole, 1, from_row(part, r));
    }
    to_angles(w, 0, part, n, estimate);
    take_tiles(chosen, 0, from_row(z, e * panel), panel, part);
    to_angles(w, 0, part, n, residual);
    for (int a = 0; a < w->array.angles; a++)
        for (int k = 0; k < n; k += LANES)
            put(residual, a, k, minus(get(residual, a, k), get(estimate, a, k)));
}

/* Leaves out the modes that are not `wanted`, and shares the signal among the rest. */
static void keep_modes(context *c, const char *wanted) {
    const int modes = c->modes;
    float total = 0;
    c->modes = 0;
    for (int i = 0; i < modes; i++)
        if (wanted[c->mode[i]]) total += c->share[c->mode[c->modes++] = c->mode[i]];
    for (int i = 0; i < c->modes; i++) c->share[c->mode[i]] /= total;
}

static int strongest_mode(const context *c) {
    int best = c->mode[0];
    for (int i = 1; i < c->modes; i++)
        best = c->share[c->mode[i]] > c->share[best] ? c->mode[i] : best;
    return best;
}

static void keep_strong(context *c, const float *power) {
    const float least = FAINT_SHARE * c->share[strongest_mode(c)];
    char strong[MOST_MODES];
    for (int i = 0; i < c->modes; i++) {
        const int e = c->mode[i];
        strong[e] = power[e] > 1 + FAINT_SNR || c->share[e] > least;
    }
    keep_modes(c, strong);
}

/* Whether a mode stands out of the noise in some tile, or in the bins of the strongest one. */
static int shows_signal(workspace *w, const spectra_shape *shape, const context *c, int e) {
    const int n = c->bins, tiles = shape->plan.length / TILE;
    const float filled = (float)w->held.cells / shape->plan.length;
    const float limit = by_chance(splat(MAX(w->array.panel * TILE * filled, 1)), DEVIATIONS)[0];
    const rows own = spectrum_of(&w->network, 0, e, n),
               best = spectrum_of(&w->network, 0, strongest_mode(c), n);
    vec sum = splat(0), squares = splat(0);
    for (int i = 0; i < tiles; i += LANES)
        if (any_lane(within(load(w->network.tile_power[e] + i), i, tiles, 0) > limit)) return 1;
    for (int a = 0; a < c->angles; a++)
        for (int k = 0; k < n; k += LANES) {
            const vec weight = relu(powers(get(best, a, k)) - 1.0f);
            sum += weight * (powers(get(own, a, k)) - 1.0f);
            squares += weight * weight;
        }
    /* Zero padding makes neighbouring bins alike. */
    return lane_sum(sum) >
           FAINTEST_MODE * root_of(lane_sum(squares) * c->angles / (w->array.panel * filled));
}

/* z has unit noise in each bin. x gets the estimate's spectra, but only for the modes that are
 * `shown`, and `error` each mode's mean. */
OUTLINE void run_stages(workspace *w, const spectra_shape *shape, rows z, rows x, char *shown,
                        float *error) {
    network_memory *m = &w->network;
    const int panel = w->array.panel, modes = shape->combs * w->array.groups;
    const int bins = shape->plan.length;
    float power[MOST_MODES] = {0}, seen[MOST_MODES];
    tile_list chosen;
    context c;
    char leaking[MOST_MODES];
    choose_tiles(w, shape, z, x, &chosen, power, seen, leaking);
    const int n = c.bins = chosen.count * TILE;
    describe(&c, &w->array, seen, shape->combs, (float)shape->cells);
    const rows part = rows_in(m->panel[0], n);
    for (int e = 0; e < modes; e++) {
        take_tiles(&chosen, 0, from_row(z, e * panel), panel, part);
        to_angles(w, 0, part, n, spectrum_of(m, 0, e, n));
    }
    for (int e = 0; e < modes; e++) {
        shown[e] = !skips_tiles(shape) || leaking[e] || e == strongest_mode(&c) ||
                   shows_signal(w, shape, &c, e);
        error[e] = 0, c.error[e] = 1.0f / (panel * n); /* what chance may hide of it */
    }
    keep_modes(&c, shown);
    for (int i = 0; i < c.modes; i++) {
        const int e = c.mode[i];
        const rows own = from_row(z, e * panel);
        wrap_rows(own, panel, bins);
        take_tiles(&chosen, &shape->tapered, own, panel, part);
        to_angles(w, 1, part, n, spectrum_of(m, 1, e, n));
        error[e] = other_tiles(&chosen, shape, leaking[e] ? m->path_power[e] : m->tile_power[e],
                               leaking[e], panel, own, from_row(x, e * panel));
    }
    for (int stage = 0; stage < STAGES; stage++) {
        if (stage == 0) {
            first_stage(m, &c);
        } else {
            if (stage == 1 && shape->cells > FEW_CELLS) keep_strong(&c, power);
            for (int i = 0; i < c.modes; i++) reanalyse(w, shape, &chosen, c.mode[i], z, x);
            later_stage(m, stage, &c);
        }
        for (int i = 0; i < c.modes; i++) synthesise(w, &chosen, c.mode[i], x);
    }
    for (int e = 0; e < modes; e++) error[e] = (error[e] * TILE + c.error[e] * n) / bins;
}
