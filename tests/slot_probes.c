/* Opens single steps of an export with the prefix `net` to Python. Arrays are dense complex64. */

static workspace memory;
static workspace *const w = &memory;

void start(void) {
    net_init(w);
    find_array(ALL_ANTENNAS, &w->array);
}

/* One layer on a comb of DMRS type 1, on every fourth symbol. */
static const grid_layout *comb_layout(int times, int cells) {
    static grid_layout grid;
    const pilot_set set = {1, {0, 0}, 2, cells, 1, {0, 0}, 1, 1, 0};
    grid.subcarriers = 2 * cells, grid.times = times, grid.end_symbol = 14;
    grid.sets = 1, grid.set[0] = set;
    for (int v = 0; v < times; v++) grid.symbol[v] = 4 * v;
    find_coverage(w, &grid, &set);
    return &grid;
}

static rows rows_of(const cplx *x, int count, int n, int room, float *at) {
    const rows to = rows_in(at, room);
    for (int r = 0; r < count; r++) {
        for (int k = 0; k < n; k++)
            real_row(to, r)[k] = x[r * n + k].re, imaginary_row(to, r)[k] = x[r * n + k].im;
        end_row(real_row(to, r), n);
        end_row(imaginary_row(to, r), n);
    }
    return to;
}

static void read_rows(rows x, int count, int n, cplx *to) {
    for (int i = 0; i < count * n; i++)
        to[i] = number(real_row(x, i / n)[i % n], imaginary_row(x, i / n)[i % n]);
}

void probe_fft(int n, int bins, const cplx *x, cplx *spectrum, cplx *back) {
    const rows row = rows_of(x, 1, n, bins, w->spare[0]);
    to_spectra(&w->fft, plan_fft(bins), row, 1, n, row);
    read_rows(row, 1, bins, spectrum);
    from_spectra(&w->fft, plan_fft(bins), row, 1, n, row);
    read_rows(row, 1, n, back);
}

void probe_eigen(int n, const cplx *a, float *values, cplx *vectors) {
    eigen(a, n, values, vectors, w->columns);
}

/* z (count, cells) -> its spectra's leakage. */
void probe_leakage(int count, int cells, int bins, const cplx *z, cplx *to) {
    const rows edges = rows_in(w->spare[0], edges_at(bins) + 2 * EDGE),
               x = rows_in(w->spare[1], bins);
    const rows pilots = rows_of(z, count, cells, cells, w->clean);
    cplx taps[PREDICTOR + 1];
    comb_layout(1, cells);
    fit_predictor(w, pilots, count, cells, taps);
    predict_edges(pilots, count, cells, bins, taps, edges);
    leakage(&w->fft, plan_fft(bins), cells, edges, count, x);
    read_rows(x, count, bins, to);
}

/* Spectra (combs, S, bins) -> the network's, with all tiles; and each mode's error. */
void probe_stages(int combs, int cells, int bins, cplx *spectra, float *error) {
    const spectra_shape shape = {combs, cells, NETWORK_TILES, plan_fft(bins),
                                 taper_of(cells, bins)};
    const rows x = rows_in(w->spare[1], bins);
    const rows z = rows_of(spectra, combs * ANTENNAS, bins, bins, w->spare[0]);
    char shown[MOST_MODES];
    run_stages(w, &shape, z, x, shown, error);
    read_rows(x, combs * ANTENNAS, bins, spectra);
}

/* z (combs, S, cells) -> that without its spurs, the covariance of its noise, and each comb's
 * level. */
void probe_noise(int combs, int cells, cplx *z, cplx *covariance, float *levels) {
    const grid_layout *grid = comb_layout(combs, cells);
    const set_pilots set = {rows_of(z, combs * ANTENNAS, cells, cells, w->pilots), combs, combs, 0,
                            1};
    const rows identity = rows_in(w->clean, ANTENNAS);
    separated sample;
    noise_model noise;
    separate(w, grid, grid->set, set.z, &sample);
    measure(w, &set, &sample, cells, 0, &noise);
    without_late_paths(w, grid->set, &set, &sample, 0, &noise);
    read_rows(set.z, combs * ANTENNAS, cells, z);
    copy(levels, noise.combs, combs);
    clear_rows(identity, ANTENNAS);
    for (int s = 0; s < ANTENNAS; s++) real_row(identity, s)[s] = root_of(noise.antennas[s]);
    colour_by(w, &noise, 1, identity, 1, ANTENNAS, 0);
    for (int s = 0; s < ANTENNAS; s++)
        scale_rows(from_row(identity, s), 1, ANTENNAS, noise.floor * root_of(noise.antennas[s]),
                   from_row(identity, s));
    read_rows(identity, ANTENNAS, ANTENNAS, covariance);
}

void probe_band(int n, const cplx *covariance, const float *least, band *found) {
    const int places[] = {0, 1, 2, 3, 4, 5};
    *found = fit_band(w, covariance, places, n, *least, 1);
}

/* z (2, S, cells) of two layers on DMRS type 2, without edge errors -> the second, (S, 6 cells). */
void probe_subcarriers(int cells, const band *bands, const float *error, const cplx *z, cplx *h) {
    const pilot_set set = {2, {0, 1}, 6, cells, 2, {2, 3}, 1, 1, 0};
    grid_layout grid;
    window win;
    grid.subcarriers = 6 * cells, grid.times = 1;
    open_window(w, &set, bands, *error, 0, &win);
    const rows full = rows_in(w->spare[0], 6 * cells + STRETCH);
    across_subcarriers(w, &grid, &set, &win, rows_of(z, 2 * ANTENNAS, cells, cells, w->clean), 1, 1,
                       full);
    read_rows(full, ANTENNAS, 6 * cells, h);
}

/* The covariances of n pilot symbols and of their errors -> weights (14, n) and variances. */
void probe_symbols(int n, int blocks, const float *times, const cplx *covariance, const cplx *error,
                   const float *floor, cplx *weights, float *variance) {
    instants seen = {n, {0}, {{0, 0}}, {{0, 0}}, {0}, 1, (float)blocks};
    time_filter f;
    for (int i = 0; i < n; i++) seen.place[i] = 2 * (int)times[i], seen.floor[i] = floor[i];
    for (int i = 0; i < n * n; i++) seen.covariance[i] = covariance[i], seen.error[i] = error[i];
    design_time_filter(comb_layout(n, 6), &seen, &f);
    for (int i = 0; i < 14 * n; i++) weights[i] = f.weights[i / n][i % n];
    copy(variance, f.variance, 14);
}

/* A residual (combs, S, 6 blocks) of DMRS type 1 with a floor of 1 -> the report's covariances. */
void probe_blocks(int combs, int blocks, const cplx *e, block_covariance *to) {
    const int n = 6 * blocks, count = combs * ANTENNAS;
    const grid_layout *grid = comb_layout(combs, n);
    const set_pilots set = {rows_of(e, count, n, n, w->pilots), combs, combs, 0, 1};
    const separated sample = {.has_spurs = 0};
    const cleaned found = {.residual = 1};
    noise_model noise = {.floor = 1, .caution = 1};
    noise_summary summary = {.floor = 1, .independence = 1, .has_directions = 1, .is_known = 1};
    block_sums sums = {.count = blocks};
    make_white(&noise);
    copy(summary.antennas, noise.antennas, ANTENNAS);
    clear(w->clean, SET_FLOATS);
    add_residual(w, grid->set, &set, &sample, &noise, &found, rows_in(w->clean, n), &sums);
    write_covariances(w, grid, &set, &sums, &summary, 1, to);
}
