/* The entry points, and the steps of a slot. Begin with `estimate_grid`. */

#define EVEN_ENOUGH 0.6f /* else the floor is looked for in the blocks, below the mean noise */
#define EMPTY_PEAK 1e-9f /* stands in for the largest pilot of a grid of zeros */
#define LEAST_PEAK 1e-37f /* whose inverse is a float */

INLINE int is_finite(float x) { return __builtin_isfinite(x); }

/* The covariance of a layer's error over the trusted instants, as `_by_stream` in network.py.
 * Returns its mean on the diagonal. */
static float layer_error(const pilot_set *set, int times, const findings *found,
                         const time_filter *f, int layer, cplx *error) {
    const int n = f->count, size = set->size;
    float mean = 0;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) {
            cplx sum = number(0, 0);
            for (int a = 0; a < size; a++)
                for (int b = 0; b < size; b++) {
                    const int at =
                        (f->instant[i] * size + a) * times * size + f->instant[j] * size + b;
                    sum = added(sum, scaled(found->error[at], code_of(layer, a ^ b)));
                }
            error[i * n + j] = scaled(sum, 1.0f / (size * size));
        }
        mean += error[i * n + i].re / n;
    }
    return mean;
}

/* From a set's clean pilots z, which `scale` brings to y's size, to its layers in h. Returns their
 * summed power, at z's scale. */
OUTLINE float fill_grid(workspace *w, const grid_layout *grid, const pilot_set *set, rows z,
                        const findings *found, float scale, float *h, PUBLIC(report) *report) {
    time_filter f;
    f.count = 0;
    for (int v = 0; v < grid->times; v++)
        if (found->trust[v] > FIT_TRUST) {
            f.place[f.count] = 2 * grid->symbol[v] + grid->span - 1;
            f.instant[f.count++] = v;
        }
    cplx error[2][MOST_TIMES * MOST_TIMES], covariance[MOST_TIMES * MOST_TIMES];
    float stray[2] = {0, 0}, total = 0, *full = w->spare[0];
    band bands[2];
    for (int l = 0; l < set->layers; l++) {
        stray[l] = STRAY_ERROR * layer_error(set, grid->times, found, &f, l, error[l]);
        bands[l] = delay_band(w, set, grid->times, found->trust, z, l, stray[l]);
    }
    window win;
    open_window(w, set, bands, stray[0] + stray[1], found->noise, &win);
    for (int l = 0; l < set->layers; l++) {
        const int u = set->layer[l], n = f.count;
        const float unexplained = across_subcarriers(w, grid, set, &win, z, l, full);
        const float delay = moments(grid, &f, full, covariance);
        const float offset =
            n > 1 ? 2 * mean_frequency(covariance, f.place, n, 0) : __builtin_nanf("");
        float power = 0;
        for (int i = 0; i < n; i++) power += covariance[i * n + i].re / n;
        /* Noise alone turns the phase from symbol to symbol by this much. */
        const float least = stray[l] + 2 * found->noise / (set->size * ANTENNAS * set->cells);
        design_time_filter(w, grid, covariance, error[l], least, &f);
        write_symbols(grid, &f, full, scale, h + 2 * u * grid->h_layer);
        total += power;
        if (!report) continue;
        report->power[u] = power * scale * scale;
        report->delay[u] = delay;
        report->frequency_offset[u] = offset;
        for (int t = 0; t < SLOT_SYMBOLS; t++)
            report->variance[u][t] = (f.variance[t] + unexplained) * scale * scale;
    }
    return total;
}

/* From z to `h` on the pilots. */
static void denoise_set(workspace *w, const pilot_set *set, int times, rows z, float known, rows h,
                        findings *found) {
    const int n = set->cells, combs = times * set->size;
    const fft_plan plan = plan_fft((int)(PADDING * n));
    const int tiles = MIN(LEAST_TILES + set->size * plan.length / TILE / TILE_SHARE, NETWORK_TILES);
    const spectra_shape shape = {combs, n, tiles, plan, taper_of(n, plan.length)};
    found->evenness = without_spurs(w, z, combs, n, h);
    clean(w, &shape, times, h, known, found);
}

OUTLINE int estimate_grid(workspace *w, const grid_layout *grid, float noise_var, const float *y,
                          const float *sequences, float *h, PUBLIC(report) *report,
                          int with_covariance) {
    rows z[MOST_LAYERS];
    float gain[MOST_LAYERS], peak = 0, *next = w->pilots;
    if (!is_finite(noise_var) || noise_var < 0) return PUBLIC_MACRO(BAD_VALUES);
    for (int j = 0; j < grid->sets; j++) {
        const pilot_set *set = &grid->set[j];
        const int count = grid->times * set->size * ANTENNAS;
        z[j] = rows_in(next, set->cells);
        next += 2 * count * z[j].stride;
        gain[j] = gather(w, grid, set, y, sequences, z[j]);
        const float own = peak_of(z[j], count, set->cells);
        if (!is_finite(own) || !is_finite(gain[j]) || gain[j] == 0) return PUBLIC_MACRO(BAD_VALUES);
        peak = MAX(peak, own);
    }
    /* All that follows sees pilots up to 1, so that no power leaves the range of floats. */
    if (peak < LEAST_PEAK) peak = EMPTY_PEAK;

    block_sums sums;
    float floor = 0, explained = 0, noise = 0;
    int white = 1, unknown = 0;
    if (with_covariance) start_blocks(w, grid->subcarriers, &sums);
    for (int j = 0; j < grid->sets; j++) {
        const pilot_set *set = &grid->set[j];
        const int combs = grid->times * set->size;
        const double given = (double)noise_var * gain[j] / peak / peak;
        const float known = given > 0 ? (float)MIN(MAX(given, LEAST_NOISE), 1 / LEAST_NOISE) : 0;
        const float unit = gain[0] / gain[j];
        const rows clean_pilots = rows_in(w->clean, set->cells);
        findings found;
        scale_rows(z[j], combs * ANTENNAS, set->cells, 1 / peak);
        denoise_set(w, set, grid->times, z[j], known, clean_pilots, &found);
        white &= !found.coloured && found.evenness > EVEN_ENOUGH;
        if (with_covariance) add_to_blocks(w, set, z[j], clean_pilots, combs, unit, &sums);
        explained += unit * fill_grid(w, grid, set, clean_pilots, &found, peak, h, report);
        floor += unit * (known ? known : found.floor) / grid->sets;
        noise += unit * found.noise / grid->sets;
        unknown |= found.unknown;
    }
    if (report) {
        const double unit = (double)peak * peak / gain[0];
        const int silent =
            explained < LEAST_EXPLAINED * noise * grid->sets && (!noise_var || noise > 2 * floor);
        if (with_covariance)
            floor = finish_blocks(w, &sums, floor, !noise_var && !white, unit, report->covariance);
        report->noise_var = noise_var ? noise_var : (float)(floor * unit);
        report->doubts = unknown * PUBLIC_MACRO(UNKNOWN_NOISE) | silent * PUBLIC_MACRO(NO_SIGNAL);
    }
    return PUBLIC_MACRO(OK);
}

INLINE workspace *aligned_workspace(void *work) {
    return (workspace *)((char *)work + -(__UINTPTR_TYPE__)work % 64);
}

void PUBLIC(init)(void *work) {
    if (!work) return;
    workspace *w = aligned_workspace(work);
    fill_fft_tables(&w->fft);
    tabulate(delay_family(w), DELAY_LAGS, w->delay_correlations);
    tabulate(doppler_family(w), 2 * SLOT_SYMBOLS, w->doppler_correlations);
    w->self = w;
}

int PUBLIC(estimate)(const PUBLIC(slot) *slot, const float *y, const float *sequence, float *h,
                     PUBLIC(report) *report, void *work) {
    if (!slot || !y || !sequence || !h || !work) return PUBLIC_MACRO(BAD_POINTER);
    workspace *w = aligned_workspace(work);
    if (w->self != w) return PUBLIC_MACRO(BAD_POINTER);
    grid_layout grid;
    const int status = lay_out(slot, &grid);
    if (status) return status;
    return estimate_grid(w, &grid, slot->noise_var, y, sequence, h, report, report != 0);
}
