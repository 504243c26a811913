/* From y to each set's z = y / pilot. */

#define LEAST_PEAK 1e-37f /* whose inverse is a float */
#define READ_AHEAD 2048   /* bytes; y comes from memory that no cache holds */

/* One set's pilots. */
typedef struct {
    rows z;         /* (V, M, S), with zeros where cells are ignored and antennas are not live */
    int times, combs;
    unsigned blank; /* bit p: comb p holds only zeros */
    float gain;     /* the variance of its noise, over that of y */
} set_pilots;

INLINE int is_finite(float x) { return __builtin_isfinite(x); }

/* A cell is ignored if one of its pilots is. */
OUTLINE void find_coverage(workspace *w, const grid_layout *grid, const pilot_set *set) {
    coverage *held = &w->held;
    float *line = held_line(w);
    const int n = set->cells;
    for (int k = 0; k < n; k += LANES) store(line + k, splat(1));
    clear(line - MARGIN, MARGIN);
    end_row(line, n);
    held->cells = n, held->segments = 1, held->longest = 0;
    held->start[0] = 0, held->end[0] = (short)n;
    if (!grid->ignored) return;
    held->cells = held->segments = 0;
    for (int k = 0, longest = 0; k < n; k++) {
        const unsigned char *cell = grid->ignored + k * set->period;
        if (cell[set->place[0]] || cell[set->place[set->size - 1]]) {
            line[k] = 0;
            continue;
        }
        if (line[k - 1] == 0) held->start[held->segments++] = (short)k;
        const int last = held->segments - 1, length = k + 1 - held->start[last];
        held->end[last] = (short)(k + 1);
        if (length > longest) longest = length, held->longest = last;
        held->cells++;
    }
}

/* The first of `length` cells around the middle of the longest segment. */
INLINE int around_longest(const coverage *held, int cells, int length) {
    const int first = (held->start[held->longest] + held->end[held->longest] - length) / 2;
    return MIN(MAX(first, 0), cells - length);
}

/* What turns comb m of symbol d of an instant into its share of z. Returns its summed power. */
static float undoing(workspace *w, const grid_layout *grid, const pilot_set *set, const float *sent,
                     int m, int d, rows to) {
    const ivec odd = (__builtin_convertvector(lane_numbers(), ivec) * set->size + m) % 2 == 1;
    const vec signs = choose(odd, splat((float)set->odd_sign), splat(1)) *
                      ((d ? set->later_sign : 1) / (float)grid->span);
    const char *row = (const char *)(sent + 2 * set->place[m]);
    vec gain = splat(0);
    for (int k = 0; k < set->cells; k += LANES) {
        const cvec x = read_entries(PUBLIC_MACRO(FLOAT), row, set->period, k, set->cells);
        const cvec weight = either(load(held_line(w) + k) > 0.0f,
                                   weighted(conjugates(x), signs / powers(x)), zeros());
        gain += powers(weight);
        put(to, 0, k, weight);
    }
    return lane_sum(gain);
}

/* to = weights y, or with `adds` to += that. Returns the largest real or imaginary part, or NaN if
 * any is not finite. */
INLINE float gather_row(int format, const char *y, int period, int n, rows weights,
                        const float *held, int adds, rows to) {
    vec peak = splat(0), zero = splat(0);
    for (int k = 0; k < n; k += LANES) {
        const long step = period * entry_bytes(format),
                   ahead = MIN(step * k + READ_AHEAD, step * (n - LANES));
        for (long i = 0; i < step * LANES && ahead > 0; i += 64) __builtin_prefetch(y + ahead + i);
        const cvec seen =
            either(load(held + k) > 0.0f, read_entries(format, y, period, k, n), zeros());
        const cvec x = plus_product(adds ? get(to, 0, k) : zeros(), seen, get(weights, 0, k));
        peak = maximum(peak, maximum(maximum(x.re, -x.re), maximum(x.im, -x.im)));
        zero += (x.re - x.re) + (x.im - x.im);
        put(to, 0, k, x);
    }
    end_rows(to, 1, n);
    return lane_maximum(peak) + lane_sum(zero);
}

/* The comb of one layer of DMRS type 1 gets loops of its own. */
OUTLINE float gather_any_row(int format, const char *y, int period, int n, rows weights,
                             const float *held, int adds, rows to) {
    if (period == 2 && !adds && format == PUBLIC_MACRO(FLOAT))
        return gather_row(PUBLIC_MACRO(FLOAT), y, 2, n, weights, held, 0, to);
    if (period == 2 && !adds) return gather_row(format, y, 2, n, weights, held, 0, to);
    return gather_row(format, y, period, n, weights, held, adds, to);
}

/* Averages over a pair of symbols, and raises each antenna's peak. Returns 0 at a bad value. */
static int gather_set(workspace *w, const grid_layout *grid, const pilot_set *set, const char *y,
                      const float *sequences, set_pilots *to, float *peaks) {
    const rows weights = spare_lines(w, set->cells);
    to->gain = 0, to->blank = 0;
    for (int p = 0; p < to->combs; p++) {
        float highest = 0;
        for (int d = 0; d < grid->span; d++) {
            const int v = p / set->size, m = p % set->size;
            const long sent = (set->sequence * grid->times + v) * grid->span + d;
            to->gain +=
                undoing(w, grid, set, sequences + 2 * sent * grid->subcarriers, m, d, weights);
            for (int i = 0; i < w->array.antennas; i++) {
                const int s = w->array.number[i];
                const rows row = from_row(to->z, p * w->array.antennas + i);
                if (s < 0) {
                    clear_rows(row, 1);
                    continue;
                }
                const long at = s * grid->y_antenna + (grid->symbol[v] + d) * grid->y_symbol;
                const float peak = gather_any_row(
                    grid->y_format, y + entry_bytes(grid->y_format) * (at + set->place[m]),
                    set->period, set->cells, weights, held_line(w), d, row);
                if (!is_finite(peak)) return 0;
                peaks[s] = MAX(peaks[s], peak);
                highest = MAX(highest, peak);
            }
        }
        to->blank |= (unsigned)(highest == 0) << p;
    }
    to->gain /= to->combs * w->held.cells;
    return is_finite(to->gain) && to->gain > 0;
}

/* All sets, on the antennas that hold more than zeros; if none does, on all that are present.
 * `peak` gets the largest real or imaginary part, or 0. Returns an error code. */
OUTLINE int gather(workspace *w, const grid_layout *grid, const void *y, const float *sequences,
                   set_pilots *sets, float *peak) {
    for (unsigned long long tried = grid->present, live;; tried = live) {
        float peaks[ANTENNAS] = {0}, *next = w->pilots;
        find_array(tried, &w->array);
        for (int j = 0; j < grid->sets; j++) {
            const pilot_set *set = &grid->set[j];
            sets[j].times = grid->times, sets[j].combs = grid->times * set->size;
            sets[j].z = rows_in(next, set->cells);
            next += 2 * sets[j].combs * w->array.antennas * sets[j].z.stride;
            find_coverage(w, grid, set);
            if (!w->held.cells) return PUBLIC_MACRO(BAD_IGNORED);
            if (!gather_set(w, grid, set, (const char *)y, sequences, &sets[j], peaks))
                return PUBLIC_MACRO(BAD_VALUES);
        }
        live = 0, *peak = 0;
        for (int s = 0; s < ANTENNAS; s++)
            if (peaks[s] >= LEAST_PEAK) live |= 1ull << s, *peak = MAX(*peak, peaks[s]);
        if (!live || live == tried) return PUBLIC_MACRO(OK);
    }
}
