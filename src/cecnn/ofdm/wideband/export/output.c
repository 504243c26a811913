/* From a layer's rows (V, S) of all subcarriers: what they show, and the symbols of h. */

#define FIT_TILES 16 /* at least; neighbouring subcarriers of a clean channel tell little more */

/* Sets the covariance of the instants, from some tiles that hold pilots. Returns the mean delay. */
OUTLINE float moments(workspace *w, const grid_layout *grid, const pilot_set *set, rows full,
                      instants *seen) {
    const int tiles = ROUND_UP(grid->subcarriers, TILE) / TILE, count = grid->times * w->array.antennas;
    const int step = MAX(w->held.cells * set->period / (TILE * FIT_TILES), 1);
    float *weights = line_of(w, 0);
    tile_list some = {0, {0}};
    for (int i = 0, found = 0; i < tiles && some.count < 2 * FIT_TILES; i++) {
        const int cell = MIN((i * TILE + TILE / 2) / set->period, set->cells - 1);
        if (held_line(w)[cell] > 0 && found++ % step == 0) some.number[some.count++] = (short)i;
    }
    if (!some.count) some.number[some.count++] = (short)(w->held.start[w->held.longest] * set->period / TILE);
    const int n = some.count * TILE;
    const rows part = rows_in(w->spare[1], n);
    cvec turn = zeros();
    for (int k = 0; k < n; k += LANES) {
        const int at = some.number[k / TILE] * TILE + k % TILE;
        store(weights + k, ones_where(lane_numbers() < (float)(grid->subcarriers - at)));
        cvec own = zeros();
        for (int r = 0; r < count; r++) own = plus_product(own, get(full, r, at), conjugates(get(full, r, at + 1)));
        turn = plus(turn, own);
    }
    take_tiles(&some, 0, full, count, part);
    gram(part, 1, grid->times, w->array.antennas, weights, n, seen->covariance);
    const float mean = 1 / (row_sum(weights, n) * w->array.live);
    for (int i = 0; i < grid->times * grid->times; i++) seen->covariance[i] = scaled(seen->covariance[i], mean);
    return turns_of(summed(turn));
}

INLINE cvec mixed_instants(rows from, int step, const cplx *weights, int n, int k) {
    cvec sum = zeros();
    UNROLL(4) for (int i = 0; i < n; i++) sum = plus_product(sum, spread(weights[i]), get(from, i * step, k));
    return sum;
}

/* One row of h. Stores that straddle two cache lines take twice the time, so all but the first and
 * the last are aligned. */
INLINE void write_row(int format, rows from, int step, const cplx *given, int n, int length, char *to) {
    const long bytes = entry_bytes(format);
    cplx weights[MOST_TIMES] = {{0, 0}};
    UNROLL(4) for (int i = 0; i < n; i++) weights[i] = given[i];
    if (length < LANES) {
        char all[8 * LANES];
        write_entries(format, all, mixed_instants(from, step, weights, n, 0));
        for (long i = 0; i < bytes * length; i++) to[i] = all[i];
        return;
    }
    write_entries(format, to, mixed_instants(from, step, weights, n, 0));
    for (int k = LANES - (int)((__UINTPTR_TYPE__)to / bytes % LANES); k < length - LANES; k += LANES)
        write_entries(format, to + bytes * k, mixed_instants(from, step, weights, n, k));
    write_entries(format, to + bytes * (length - LANES), mixed_instants(from, step, weights, n, length - LANES));
}

/* The usual counts of instants get loops of their own. */
INLINE void write_any_row(int format, rows from, int step, const cplx *weights, int n, int length, char *to) {
    switch (n) {
    case 1: write_row(format, from, step, weights, 1, length, to); break;
    case 2: write_row(format, from, step, weights, 2, length, to); break;
    case 3: write_row(format, from, step, weights, 3, length, to); break;
    default: write_row(format, from, step, weights, n, length, to);
    }
}

INLINE char *row_of_h(const grid_layout *grid, void *h, int antenna, int layer, int symbol) {
    const long at = antenna * grid->h_antenna + layer * grid->h_layer + symbol * grid->h_symbol;
    return (char *)h + entry_bytes(grid->h_format) * at;
}

/* `scale` brings `full` to the size of y. */
OUTLINE void write_symbols(const workspace *w, const grid_layout *grid, const time_filter *f,
                           rows full, float scale, int layer, void *h) {
    const int size = w->array.antennas;
    for (int s = 0; s < size; s++)
        for (int t = 0; t < SLOT_SYMBOLS && w->array.number[s] >= 0; t++) {
            if (!(grid->written >> t & 1)) continue;
            char *to = row_of_h(grid, h, w->array.number[s], layer, t);
            cplx weights[MOST_TIMES];
            for (int i = 0; i < f->count; i++) weights[i] = scaled(f->weights[t][i], scale);
            if (grid->h_format == PUBLIC_MACRO(FLOAT))
                write_any_row(PUBLIC_MACRO(FLOAT), from_row(full, s), size, weights, f->count, grid->subcarriers, to);
            else
                write_any_row(PUBLIC_MACRO(BF16), from_row(full, s), size, weights, f->count, grid->subcarriers, to);
        }
}

/* Zeros on the antennas that are present, but not live. */
OUTLINE void write_dead_antennas(const workspace *w, const grid_layout *grid, int layer, void *h) {
    unsigned long long dead = grid->present;
    for (int s = 0; s < w->array.antennas; s++)
        if (w->array.number[s] >= 0) dead &= ~(1ull << w->array.number[s]);
    for (int s = 0; s < ANTENNAS; s++)
        for (int t = 0; t < SLOT_SYMBOLS && dead >> s & 1; t++)
            if (grid->written >> t & 1)
                __builtin_memset(row_of_h(grid, h, s, layer, t), 0, entry_bytes(grid->h_format) * grid->subcarriers);
}
