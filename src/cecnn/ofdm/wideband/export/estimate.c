/* The entry points, and the steps of a slot. Begin with `estimate_grid`. */

#define EMPTY_PEAK 1e-9f /* stands in for the largest pilot of a grid of zeros */

/* Adds a set's share to the summary, and to each antenna's noise and power. */
static void report_set(workspace *w, slot_call *call, const pilot_set *layout,
                       const set_pilots *set, const noise_model *noise, rows h) {
    const int size = w->array.antennas, combs = MAX(set->combs - __builtin_popcount(set->blank), 1);
    const float share = 1.0f / call->grid->sets, floor = noise->floor / set->gain * share;
    noise_summary *summary = &call->noise;
    float level = 0;
    for (int p = 0; p < set->combs; p++) level += set->blank >> p & 1 ? 0 : noise->combs[p] / combs;
    summary->floor += floor;
    summary->independence += noise->independence * share;
    summary->share += noise->share * share;
    summary->has_directions |= noise->directions > 0;
    summary->is_coloured |= is_coloured(noise);
    call->ambiguous |= noise->ambiguous;
    for (int s = 0; s < size; s++) {
        const int own = w->array.number[s];
        if (own < 0) continue;
        summary->antennas[own] += noise->antennas[s] * share;
        call->report->antenna_noise[own] += floor * MAX(level, 1e-3f) * total_at(w, noise, s);
        for (int p = 0; p < set->combs; p++)
            call->report->antenna_power[own] +=
                energy_of(from_row(h, p * size + s), 1, held_line(w), layout->cells) /
                (combs * w->held.cells);
    }
}

/* The steps of docs/wideband.md, for the layers of one set. `known` is the caller's floor, or 0. */
OUTLINE void estimate_set(workspace *w, slot_call *call, const pilot_set *layout,
                          const set_pilots *set, float known) {
    const int n = layout->cells;
    const fft_plan plan = plan_fft((int)(PADDING * n));
    const int tiles =
        MIN(LEAST_TILES + layout->size * plan.length / TILE / TILE_SHARE, NETWORK_TILES);
    const spectra_shape shape = {set->combs, n, tiles, plan, taper_of(n, plan.length)};
    const rows h = rows_in(w->clean, n);
    separated sample;
    noise_model noise;
    cleaned found;
    if (call->grid->sets > 1) find_coverage(w, call->grid, layout);
    scale_rows(set->z, set->combs * w->array.antennas, n, 1 / call->peak, set->z);
    separate(w, call->grid, layout, set->z, &sample);
    measure(w, set, &sample, n, known, &noise);
    without_late_paths(w, layout, set, &sample, known, &noise);
    const int with_covariance = call->report && call->grid->with_covariance;
    if (with_covariance && !known) add_sample(w, layout, set, &sample, &noise, &call->noise.sample);
    clean(w, &shape, set, &noise, h, &found);
    if (call->report) report_set(w, call, layout, set, &noise, h);
    if (with_covariance) add_residual(w, layout, set, &sample, &noise, &found, h, &call->blocks);
    fill_grid(w, call, layout, set, &noise, &found, h);
}

/* Antennas that are not live get the floor, so that an equaliser can divide by it. */
static void finish_report(workspace *w, slot_call *call, const set_pilots *sets, float noise_var) {
    PUBLIC(report) *report = call->report;
    noise_summary *noise = &call->noise;
    const float peak = call->peak;
    float floor = noise->floor;
    for (int s = 0; s < ANTENNAS; s++) {
        if (noise->antennas[s] == 0) noise->antennas[s] = 1, report->antenna_noise[s] = floor;
        report->antenna_noise[s] = report->antenna_noise[s] * peak * peak;
        report->antenna_power[s] = report->antenna_power[s] * peak * peak;
    }
    noise->is_known = noise_var > 0;
    if (call->grid->with_covariance)
        floor *= write_covariances(w, call->grid, sets, &call->blocks, noise, root_of(floor) * peak,
                                   report->covariance);
    report->noise_var = noise->is_known ? noise_var : floor * peak * peak;
    report->doubts =
        call->ambiguous * PUBLIC_MACRO(UNKNOWN_NOISE) | !call->heard * PUBLIC_MACRO(NO_SIGNAL);
}

OUTLINE int estimate_grid(workspace *w, const grid_layout *grid, float noise_var, const void *y,
                          const float *sequences, void *h, PUBLIC(report) *report) {
    set_pilots sets[MOST_LAYERS];
    slot_call call;
    __builtin_memset(&call, 0, sizeof call);
    if (!is_finite(noise_var) || noise_var < 0) return PUBLIC_MACRO(BAD_VALUES);
    const int status = gather(w, grid, y, sequences, sets, &call.peak);
    if (status) return status;
    if (call.peak == 0) call.peak = EMPTY_PEAK;
    call.grid = grid, call.h = h, call.report = report;
    call.noise.sample.count = call.blocks.count = ROUND_UP(grid->subcarriers, BLOCK) / BLOCK;
    if (report) clear(report->antenna_noise, ANTENNAS), clear(report->antenna_power, ANTENNAS);
    for (int j = 0; j < grid->sets; j++) {
        const double given = (double)noise_var * sets[j].gain / call.peak / call.peak;
        const float known = given > 0 ? (float)MIN(MAX(given, ROUNDING), 1 / ROUNDING) : 0;
        estimate_set(w, &call, &grid->set[j], &sets[j], known);
    }
    if (report) finish_report(w, &call, sets, noise_var);
    return PUBLIC_MACRO(OK);
}

INLINE int estimate_without_denormals(workspace *w, const grid_layout *grid, float noise_var,
                                      const void *y, const float *sequences, void *h,
                                      PUBLIC(report) *report) {
    const unsigned long mode = float_mode();
    set_float_mode(mode | WITHOUT_DENORMALS);
    const int status = estimate_grid(w, grid, noise_var, y, sequences, h, report);
    set_float_mode(mode);
    return status;
}

INLINE workspace *aligned_workspace(void *work) {
    return (workspace *)((char *)work + -(__UINTPTR_TYPE__)work % 64);
}

void PUBLIC(init)(void *work) {
    if (!work) return;
    workspace *w = aligned_workspace(work);
    fill_fft_tables(&w->fft);
    fill_ramps(w);
    tabulate_bands(w->delay_correlations);
    w->self = w;
}

int PUBLIC(estimate)(const PUBLIC(slot) *slot, const void *y, const float *sequence, void *h,
                     PUBLIC(report) *report, void *work) {
    if (!slot || !y || !sequence || !h || !work) return PUBLIC_MACRO(BAD_POINTER);
    workspace *w = aligned_workspace(work);
    if (w->self != w) return PUBLIC_MACRO(BAD_POINTER);
    grid_layout grid;
    const int status = lay_out(slot, &grid);
    return status ? status
                  : estimate_without_denormals(w, &grid, slot->noise_var, y, sequence, h, report);
}
