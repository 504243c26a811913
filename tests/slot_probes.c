/* Opens single steps of an export with the prefix `net` to Python. Arrays are dense complex64. */

static workspace memory;
static workspace *const w = &memory;

void start(void) { net_init(w); }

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
    eigen(a, n, values, vectors, w->matrices);
}

/* z (count, cells) -> its spectra's leakage. */
void probe_leakage(int count, int cells, int bins, const cplx *z, cplx *to) {
    const rows edges = rows_in(w->spare[0], edges_at(bins) + 2 * EDGE),
               x = rows_in(w->spare[1], bins);
    predict_edges(rows_of(z, count, cells, cells, w->clean), count, cells, bins, w->spare[2],
                  edges);
    leakage(&w->fft, plan_fft(bins), cells, edges, count, x);
    read_rows(x, count, bins, to);
}

/* Spectra (combs, S, bins) -> the network's, with all tiles; and each mode's error. */
void probe_stages(int combs, int cells, int bins, cplx *spectra, float *error) {
    const spectra_shape shape = {combs, cells, NETWORK_TILES, plan_fft(bins),
                                 taper_of(cells, bins)};
    const rows x = rows_in(w->spare[1], bins);
    run_stages(w, &shape, rows_of(spectra, combs * ANTENNAS, bins, bins, w->spare[0]), x, error);
    read_rows(x, combs * ANTENNAS, bins, spectra);
}

/* z (combs, S, cells) -> the noise's mean variance, and the root of its covariance over that. */
void probe_noise(int combs, int cells, const cplx *z, float *noise, cplx *root) {
    const pilot_set set = {1, {0, 0}, 2, cells, 1, {0, 0}, 1, 1, 0};
    findings found;
    denoise_set(w, &set, combs, rows_of(z, combs * ANTENNAS, cells, cells, w->pilots), 0,
                rows_in(w->clean, cells), &found);
    *noise = found.noise;
    if (found.coloured) __builtin_memcpy(root, w->restore, sizeof w->restore);
}

void probe_band(int n, const cplx *covariance, const float *least, band *found) {
    const int places[] = {0, 1, 2, 3, 4, 5};
    *found = fit_band(w, delay_family(w), covariance, places, n, *least, 1);
}

/* z (2, S, cells) of two layers on DMRS type 2, without edge errors -> the second, (S, 6 cells). */
void probe_subcarriers(int cells, const band *bands, const float *error, const cplx *z, cplx *h) {
    const pilot_set set = {2, {0, 1}, 6, cells, 2, {2, 3}, 1, 1, 0};
    grid_layout grid;
    window win;
    grid.subcarriers = 6 * cells, grid.times = 1;
    open_window(w, &set, bands, *error, 0, &win);
    across_subcarriers(w, &grid, &set, &win, rows_of(z, 2 * ANTENNAS, cells, cells, w->clean), 1,
                       w->spare[0]);
    for (int s = 0; s < ANTENNAS; s++)
        copy((float *)(h + s * 6 * cells), w->spare[0] + s * full_stride(6 * cells), 12 * cells);
}

/* For three pilot symbols: their covariance and their error's -> weights (14, 3) and variances. */
void probe_symbols(int a, int b, int c, cplx *covariance, const cplx *error, const float *least,
                   cplx *weights, float *variance) {
    time_filter f = {3, {0, 1, 2}, {2 * a, 2 * b, 2 * c}, {{{0, 0}}}, {0}};
    grid_layout grid;
    grid.first_symbol = 0, grid.end_symbol = 14;
    design_time_filter(w, &grid, covariance, error, *least, &f);
    for (int i = 0; i < 14 * 3; i++) weights[i] = f.weights[i / 3][i % 3];
    copy(variance, f.variance, 14);
}

/* A residual (combs, S, 6 blocks) of DMRS type 1 with a floor of 1 -> the report's covariances. */
void probe_blocks(int combs, int blocks, const cplx *e, float (*to)[ANTENNAS][ANTENNAS][2]) {
    const int n = 6 * blocks, count = combs * ANTENNAS;
    const pilot_set set = {1, {0, 0}, 2, n, 1, {0, 0}, 1, 1, 0};
    block_sums sums;
    clear(w->clean, SET_FLOATS);
    start_blocks(w, BLOCK * blocks, &sums);
    add_to_blocks(w, &set, rows_of(e, count, n, n, w->pilots), rows_in(w->clean, n), combs, 1,
                  &sums);
    finish_blocks(w, &sums, 1, 0, 1, to);
}
