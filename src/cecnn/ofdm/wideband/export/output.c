/* From a set's clean pilots to the symbols of h.
 *
 * A channel changes little within a slot, so its V instants span fewer modes. Only those are
 * filtered along frequency, and the filter along time starts from them.
 */

#define NEGLIGIBLE 0.02f /* of the error: a mode with less is left out */

#define FIT_TILES 16 /* at least; neighbouring subcarriers of a clean channel tell little more */

typedef struct {
    int count;
    cplx basis[MOST_TIMES * MOST_TIMES]; /* (count, V): what each mode adds to the instants */
} time_modes;

/* The rows z (V, M, S), whose entries have at least this `error` -> rows (modes, M, S). */
OUTLINE rows into_time_modes(workspace *w, const pilot_set *set, int times, rows z, float error,
                             time_modes *modes) {
    const int inner = set->size * w->array.antennas;
    const rows to = rows_in(w->spare[1], set->cells);
    cplx *vectors = w->square[0], *adjoint = w->square[1];
    float values[MOST_TIMES];
    gram(z, 1, times, inner, held_line(w), set->cells, vectors);
    eigen(vectors, times, values, vectors, w->columns);
    modes->count = times;
    while (modes->count > 1 &&
           values[times - modes->count] < NEGLIGIBLE * error * inner * w->held.cells)
        modes->count--;
    for (int i = 0; i < modes->count * times; i++) {
        modes->basis[i] = vectors[i % times * times + times - 1 - i / times];
        adjoint[i] = conjugate(modes->basis[i]);
    }
    for (int r = 0; r < inner; r++)
        any_mix(adjoint, modes->count, times, from_row(z, r), from_row(to, r), inner, set->cells);
    return to;
}

/* Sets the covariance of the instants, from some tiles that hold pilots. Returns the mean delay. */
OUTLINE float moments(workspace *w, const grid_layout *grid, const pilot_set *set, rows full,
                      const time_modes *modes, instants *seen) {
    const int tiles = ROUND_UP(grid->subcarriers, TILE) / TILE,
              count = modes->count * w->array.antennas;
    const int step = MAX(w->held.cells * set->period / (TILE * FIT_TILES), 1);
    float *weights = line_of(w, 0);
    tile_list some = {0, {0}};
    for (int i = 0, found = 0; i < tiles && some.count < 2 * FIT_TILES; i++) {
        const int cell = MIN((i * TILE + TILE / 2) / set->period, set->cells - 1);
        if (held_line(w)[cell] > 0 && found++ % step == 0) some.number[some.count++] = (short)i;
    }
    if (!some.count)
        some.number[some.count++] = (short)(w->held.start[w->held.longest] * set->period / TILE);
    const int n = some.count * TILE;
    const rows part = rows_in(w->spare[2], n);
    cvec turn = zeros();
    for (int k = 0; k < n; k += LANES) {
        const int at = some.number[k / TILE] * TILE + k % TILE;
        store(weights + k, ones_where(lane_numbers() < (float)(grid->subcarriers - at)));
        cvec own = zeros();
        for (int r = 0; r < count; r++)
            own = plus_product(own, get(full, r, at), conjugates(get(full, r, at + 1)));
        turn = plus(turn, own);
    }
    take_tiles(&some, 0, full, count, part);
    gram(part, 1, modes->count, w->array.antennas, weights, n, w->square[0]);
    const float mean = 1 / (row_sum(weights, n) * w->array.live);
    for (int i = 0, times = grid->times; i < times * times; i++) {
        cplx sum = number(0, 0);
        for (int a = 0; a < modes->count; a++) {
            cplx own = number(0, 0);
            for (int b = 0; b < modes->count; b++)
                own = added(own, product(w->square[0][a * modes->count + b],
                                         conjugate(modes->basis[b * times + i % times])));
            sum = added(sum, product(modes->basis[a * times + i / times], own));
        }
        seen->covariance[i] = scaled(sum, mean);
    }
    return turns_of(summed(turn));
}

/* A vector of two symbols of h, from n modes. They share their loads. */
INLINE void write_vectors(int format, rows from, int step, cplx (*weights)[MOST_TIMES], int n,
                          int k, char *first, char *second) {
    cvec sums[2] = {zeros(), zeros()};
    UNROLL(4) for (int i = 0; i < n; i++) {
        const cvec x = get(from, i * step, k);
        UNROLL(2) for (int t = 0; t < 2; t++)
            sums[t] = plus_product(sums[t], spread(weights[t][i]), x);
    }
    write_entries(format, first, sums[0]);
    write_entries(format, second, sums[1]);
}

/* Two rows of h, which may be the same. */
INLINE void write_rows(int format, rows from, int step, const cplx *const *given, int n, int length,
                       char *first, char *second) {
    const long bytes = entry_bytes(format);
    cplx weights[2][MOST_TIMES] = {{{0, 0}}};
    char rest[2][8 * LANES];
    int k = 0;
    UNROLL(4) for (int i = 0; i < n; i++) weights[0][i] = given[0][i], weights[1][i] = given[1][i];
    for (; k + LANES <= length; k += LANES)
        write_vectors(format, from, step, weights, n, k, first + bytes * k, second + bytes * k);
    write_vectors(format, from, step, weights, n, k, rest[0], rest[1]);
    __builtin_memcpy(first + bytes * k, rest[0], bytes * (length % LANES));
    __builtin_memcpy(second + bytes * k, rest[1], bytes * (length % LANES));
}

/* The usual counts of modes get loops of their own. */
INLINE void write_any_rows(int format, rows from, int step, const cplx *const *weights, int n,
                           int length, char *first, char *second) {
    switch (n) {
    case 1: write_rows(format, from, step, weights, 1, length, first, second); break;
    case 2: write_rows(format, from, step, weights, 2, length, first, second); break;
    case 3: write_rows(format, from, step, weights, 3, length, first, second); break;
    default: write_rows(format, from, step, weights, n, length, first, second);
    }
}

INLINE char *row_of_h(const grid_layout *grid, void *h, int antenna, int layer, int symbol) {
    const long at = antenna * grid->h_antenna + layer * grid->h_layer + symbol * grid->h_symbol;
    return (char *)h + entry_bytes(grid->h_format) * at;
}

/* `scale` brings `full` to the size of y. */
OUTLINE void write_symbols(const workspace *w, const grid_layout *grid, const time_filter *f,
                           const time_modes *modes, rows full, float scale, int layer, void *h) {
    const int size = w->array.antennas;
    cplx weights[SLOT_SYMBOLS][MOST_TIMES];
    for (int t = 0; t < SLOT_SYMBOLS; t++)
        for (int a = 0; a < modes->count; a++) {
            cplx sum = number(0, 0);
            for (int v = 0; v < grid->times; v++)
                sum = added(sum, product(f->weights[t][v], modes->basis[a * grid->times + v]));
            weights[t][a] = scaled(sum, scale);
        }
    for (int s = 0; s < size; s++)
        for (unsigned left = w->array.number[s] < 0 ? 0 : grid->written; left;) {
            const int t = __builtin_ctz(left),
                      next = left == 1u << t ? t : __builtin_ctz(left ^ 1u << t);
            const cplx *const both[2] = {weights[t], weights[next]};
            char *first = row_of_h(grid, h, w->array.number[s], layer, t);
            char *second = row_of_h(grid, h, w->array.number[s], layer, next);
            const rows from = from_row(full, s);
            if (grid->h_format == PUBLIC_MACRO(FLOAT))
                write_any_rows(PUBLIC_MACRO(FLOAT), from, size, both, modes->count,
                               grid->subcarriers, first, second);
            else
                write_any_rows(PUBLIC_MACRO(BF16), from, size, both, modes->count,
                               grid->subcarriers, first, second);
            left &= ~0u << (next + 1);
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
                __builtin_memset(row_of_h(grid, h, s, layer, t), 0,
                                 entry_bytes(grid->h_format) * grid->subcarriers);
}
