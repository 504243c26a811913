/* From a slot to its sets of pilots, as in ofdm/dmrs.py, and from y to their z. */

/* Where all pilot symbols come in adjacent pairs, each pair is one instant. So the little that
 * changes within a pair is never carried across the slot. Returns 0 if there are too many. */
OUTLINE int find_instants(unsigned symbols, grid_layout *grid) {
    const unsigned starts = symbols & ~(symbols << 1);
    grid->span = symbols == (starts | starts << 1) ? 2 : 1;
    grid->times = 0;
    for (int t = 0; t < SLOT_SYMBOLS; t++)
        if ((grid->span == 2 ? starts : symbols) >> t & 1) grid->symbol[grid->times++] = t;
    return grid->times <= MOST_TIMES;
}

/* Ports 2 i and 2 i + 1 share their elements and their code in time. */
static void find_sets(unsigned ports, int type, grid_layout *grid) {
    grid->sets = 0;
    for (int i = 0, layer = 0; ports >> 2 * i; i++) {
        const int used = ports >> 2 * i & 3, group = i % (type + 1);
        if (!used) continue;
        pilot_set *set = &grid->set[grid->sets++];
        set->layers = used == 3 ? 2 : 1;
        set->layer[0] = layer;
        set->layer[1] = layer + 1;
        layer += set->layers;
        set->size = type == 1 ? set->layers : 2;
        set->period = type == 1 ? 2 * set->layers : 6;
        set->cells = grid->subcarriers / set->period;
        set->place[0] = type * group;
        set->place[1] = set->place[0] + (type == 1 ? 2 : 1);
        set->odd_sign = used == 2 ? -1 : 1;
        set->later_sign = i > type ? -1 : 1;
        set->sequence = 0;
    }
}

static int find_strides(const PUBLIC(slot) *slot, grid_layout *grid) {
    const long length = grid->subcarriers, longest = __LONG_MAX__ / 65536; /* of any product */
    const long given[] = {slot->y_antenna_stride, slot->y_symbol_stride, slot->h_antenna_stride,
                          slot->h_layer_stride, slot->h_symbol_stride};
    for (int i = 0; i < 5; i++)
        if (given[i] && (given[i] < length || given[i] > longest)) return 0;
    grid->y_symbol = given[1] ? given[1] : length;
    grid->y_antenna = given[0] ? given[0] : SLOT_SYMBOLS * grid->y_symbol;
    grid->h_symbol = given[4] ? given[4] : length;
    grid->h_layer = given[3] ? given[3] : SLOT_SYMBOLS * grid->h_symbol;
    grid->h_antenna = given[2] ? given[2] : __builtin_popcount(slot->ports) * grid->h_layer;
    return 1;
}

OUTLINE int lay_out(const PUBLIC(slot) *slot, grid_layout *grid) {
    if (slot->prbs < 1 || slot->prbs > MOST_BLOCKS) return PUBLIC_MACRO(BAD_PRBS);
    grid->subcarriers = BLOCK * slot->prbs;

    const int first = slot->first_symbol, type = slot->dmrs_type;
    if (first < 0 || first >= SLOT_SYMBOLS || slot->symbols < 0 ||
        slot->symbols > SLOT_SYMBOLS - first)
        return PUBLIC_MACRO(BAD_SYMBOLS);
    grid->first_symbol = first;
    grid->end_symbol = slot->symbols ? first + slot->symbols : SLOT_SYMBOLS;
    const unsigned range = (1u << grid->end_symbol) - (1u << first);
    grid->written = slot->written ? slot->written : range;
    if (!slot->dmrs_symbols || (slot->dmrs_symbols | grid->written) & ~range ||
        !find_instants(slot->dmrs_symbols, grid))
        return PUBLIC_MACRO(BAD_SYMBOLS);

    if ((type != 1 && type != 2) || !slot->ports || slot->ports >> 2 * (type + 1) * grid->span)
        return PUBLIC_MACRO(BAD_PORTS);
    find_sets(slot->ports, type, grid);
    return find_strides(slot, grid) ? PUBLIC_MACRO(OK) : PUBLIC_MACRO(BAD_STRIDES);
}

INLINE void pick_every(int period, const float *__restrict from, int n, float *__restrict re,
                       float *__restrict im) {
    for (long k = 0; k < n; k++) {
        re[k] = from[2 * period * k];
        im[k] = from[2 * period * k + 1];
    }
}

/* One comb of an interleaved row. With a known period, the compiler turns it into shuffles. */
OUTLINE void pick(const pilot_set *set, const float *from, rows to) {
    float *re = real_row(to, 0), *im = imaginary_row(to, 0);
    switch (set->period) {
    case 2: pick_every(2, from, set->cells, re, im); break;
    case 4: pick_every(4, from, set->cells, re, im); break;
    default: pick_every(set->period, from, set->cells, re, im);
    }
    end_row(re, set->cells);
    end_row(im, set->cells);
}

/* What turns comb m of symbol d of an instant into its share of z. Returns its summed power. */
static float undoing(const grid_layout *grid, const pilot_set *set, const float *sent, int m, int d,
                     rows to) {
    const int n = set->cells;
    const ivec odd = (__builtin_convertvector(lane_numbers(), ivec) * set->size + m) % 2 == 1;
    const vec signs = choose(odd, splat((float)set->odd_sign), splat(1)) *
                      ((d ? set->later_sign : 1) / (float)grid->span);
    vec gain = splat(0);
    pick(set, sent + 2 * set->place[m], to);
    for (int k = 0; k < n; k += LANES) {
        const cvec x = get(to, 0, k);
        const cvec weight = weighted(conjugates(x), signs / within(powers(x), k, n, 1));
        gain += powers(weight);
        put(to, 0, k, weight);
    }
    return lane_sum(gain);
}

/* z = y / pilot, averaged over a pair of symbols. Returns the variance of its noise over y's. */
OUTLINE float gather(workspace *w, const grid_layout *grid, const pilot_set *set, const float *y,
                     const float *sequences, rows z) {
    const int n = set->cells, combs = grid->times * set->size;
    const rows weights = rows_in(w->spare[0], n);
    float gain = 0;
    for (int p = 0; p < combs; p++)
        for (int d = 0; d < grid->span; d++) {
            const int v = p / set->size, m = p % set->size;
            const long sent = (set->sequence * grid->times + v) * grid->span + d;
            gain += undoing(grid, set, sequences + 2 * sent * grid->subcarriers, m, d, weights);
            for (int s = 0; s < ANTENNAS; s++) {
                const long at = s * grid->y_antenna + (grid->symbol[v] + d) * grid->y_symbol;
                const rows to = from_row(z, p * ANTENNAS + s), seen = d ? from_row(weights, 1) : to;
                pick(set, y + 2 * (at + set->place[m]), seen);
                for (int k = 0; k < n; k += LANES)
                    put(to, 0, k, plus_product(d ? get(to, 0, k) : zeros(), get(seen, 0, k),
                                               get(weights, 0, k)));
            }
        }
    return gain / (combs * n);
}

/* The largest real or imaginary part, or NaN if any is not finite. */
OUTLINE float peak_of(rows z, int count, int n) {
    vec peak = splat(0), zero = splat(0);
    for (int r = 0; r < count; r++)
        for (int k = 0; k < n; k += LANES) {
            const cvec x = get(z, r, k);
            peak = maximum(peak, maximum(maximum(x.re, -x.re), maximum(x.im, -x.im)));
            zero += (x.re - x.re) + (x.im - x.im);
        }
    float best = 0;
    for (int i = 0; i < LANES; i++) best = MAX(best, peak[i]);
    return best + lane_sum(zero);
}
