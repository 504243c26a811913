/* Steps 5 and 6 of `on_lattice` in network.py: the filters along frequency and along time. */

/* A call in progress. Its steps see pilots up to 1, so that no power leaves the range of floats. */
typedef struct {
    const grid_layout *grid;
    float peak; /* which brings them back to y's size */
    void *h;
    PUBLIC(report) *report; /* may be null */
    noise_summary noise;
    block_sums blocks;
    int ambiguous, heard;
} slot_call;

/* Each instant's noise over the floor, and the trust in it. A blank one's noise is huge. */
static void instant_levels(const set_pilots *set, const noise_model *noise, float *levels,
                           float *trust) {
    const int size = set->combs / set->times;
    float least = WIDEST_RATIO;
    for (int v = 0; v < set->times; v++) {
        levels[v] = 0;
        for (int p = v * size; p < (v + 1) * size; p++)
            levels[v] += (set->blank >> p & 1 ? WIDEST_RATIO : noise->combs[p]) / size;
        least = MIN(least, levels[v]);
    }
    for (int v = 0; v < set->times; v++) trust[v] = least / levels[v];
}

/* What `on_lattice` of network.py knows of a layer's errors before it filters. Returns the typical
 * one, for the filter along frequency. */
static float layer_errors(const workspace *w, const grid_layout *grid, const pilot_set *set,
                          const cleaned *found, const float *levels, const float *trust, int layer,
                          instants *seen) {
    const int n = seen->count = grid->times, size = set->size;
    const float turning = 2 * found->noise / (size * w->array.live * w->held.cells);
    float typical = 0;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) {
            cplx sum = number(0, 0);
            for (int a = 0; a < size; a++)
                for (int b = 0; b < size; b++)
                    sum = added(sum, scaled(found->error[(i * size + a) * n * size + j * size + b],
                                            code_of(layer, a ^ b)));
            seen->error[i * n + j] = scaled(sum, 1.0f / (size * size));
        }
        seen->place[i] = 2 * grid->symbol[i] + grid->span - 1;
        seen->floor[i] = STRAY_ERROR * seen->error[i * n + i].re + turning * levels[i];
        typical += seen->error[i * n + i].re * trust[i] / n;
    }
    seen->lift = found->lift;
    seen->blocks = MAX((float)w->held.cells * set->period / BLOCK, 1);
    /* That filter must not smooth away what the check gave back. */
    return typical * (1 - found->lean) * (1 - found->lean);
}

/* From a set's clean pilots z to its layers in h. */
OUTLINE void fill_grid(workspace *w, slot_call *call, const pilot_set *set,
                       const set_pilots *pilots, const noise_model *noise, const cleaned *found,
                       rows z) {
    const grid_layout *grid = call->grid;
    const rows full = rows_in(w->spare[0], grid->subcarriers + STRETCH);
    float levels[MOST_TIMES], trust[PADDED(MOST_TIMES)] = {0}, power[2] = {0, 0}, stray = 0,
                              least = 1e30f;
    instants seen[2];
    band bands[2];
    window win;
    instant_levels(pilots, noise, levels, trust);
    const float energy = energy_of(z, pilots->combs * w->array.antennas, held_line(w), set->cells);
    const float most = SHRUNK_ERROR * energy / (pilots->combs * w->array.live * w->held.cells);
    for (int l = 0; l < set->layers; l++) {
        const float typical = layer_errors(w, grid, set, found, levels, trust, l, &seen[l]);
        const float error = MIN(typical, most) + NO_ERROR;
        least = MIN(least, error);
        bands[l] = delay_band(w, set, grid->times, trust, z, l, STRAY_ERROR * error);
        /* As far as the denoiser's error explains the floor, it is noise, not channel. */
        const float ratio = MIN(bands[l].floor / error / ERROR_MARGIN, 1e6f);
        const float part = bands[l].floor / (1 + ratio * ratio * ratio * ratio);
        bands[l].floor -= part, stray += part;
    }
    const float left = found->noise * (1 - found->lean);
    open_window(w, set, bands, stray, left, &win);
    const float missed = set->layers > 1 ? missed_power(w, set, &win, z, grid->times, trust) : 0;
    if (missed > 0) open_window(w, set, bands, stray + missed, left, &win);
    time_modes modes;
    z = into_time_modes(w, set, grid->times, z, least, &modes);
    for (int l = 0; l < set->layers; l++) {
        const int u = set->layer[l], n = grid->times;
        const float unexplained = across_subcarriers(w, grid, set, &win, z, modes.count, l, full);
        const float delay = moments(w, grid, set, full, &modes, &seen[l]);
        const float offset =
            n > 1 ? 2 * mean_frequency(seen[l].covariance, seen[l].place, n, seen[l].floor)
                  : __builtin_nanf("");
        for (int i = 0; i < n; i++)
            power[l] += seen[l].covariance[i * n + i].re * trust[i] / row_sum(trust, n);
        time_filter f;
        design_time_filter(grid, &seen[l], &f);
        write_symbols(w, grid, &f, &modes, full, call->peak, u, call->h);
        write_dead_antennas(w, grid, u, call->h);
        if (!call->report) continue;
        call->report->power[u] = power[l] * call->peak * call->peak;
        call->report->delay[u] = delay;
        call->report->frequency_offset[u] = offset;
        for (int t = 0; t < SLOT_SYMBOLS; t++)
            call->report->variance[u][t] = (f.variance[t] + unexplained) * call->peak * call->peak;
    }
    /* As `silent_streams` in doubts.py. */
    const float count = (float)pilots->combs * w->held.cells;
    for (int l = 0; l < set->layers && call->report; l++) {
        const float own = found->energy * power[l] / (power[0] + power[1] + 1e-30f);
        const int silent =
            power[l] == 0 ||
            (count >= ENOUGH_PILOTS && own < EMPTY_ENERGY * root_of(count * w->array.live));
        call->heard |= !silent;
        if (silent)
            call->report->delay[set->layer[l]] = call->report->frequency_offset[set->layer[l]] =
                __builtin_nanf("");
    }
}
