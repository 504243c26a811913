/* From a set's clean pilots to each layer on every subcarrier, as in across_subcarriers.py.
 *
 * Without gaps, every window of cells looks the same. So one Wiener filter, from a window's pilots
 * to all subcarriers under it, serves the whole band: its middle inside, and its ends at the edges.
 */

enum { FIT_PIECES = 4, FIT_RUNS = 16 }; /* of each row, and in each piece; more hardly help */
/* At a high SNR, the denoiser leaves far more error at the band's edges than inside. So the filter
 * trusts a window's outer pilots less: by this share of the noise, from about this SNR on. */
#define EDGE_ERROR 0.3f
#define EDGE_SNR 100.0f
/* A window serves about STRETCH subcarriers, and has SIDE_CELLS more on each side of them. */
enum { SIDE_CELLS = 4, STRETCH = 16 };
enum { CHECKED_WINDOWS = 16 }; /* whole vectors, of any width */

typedef struct {
    int cells, pilots, place[FILTER_PILOTS]; /* of a window, in subcarriers from its start */
    int stride;                              /* cells from one window to the next */
    int reach;                               /* subcarriers from its start that it may serve */
    float error[FILTER_PILOTS];              /* the variance at each pilot */
    float r[2][2][2 * FILTER_REACH];         /* by layer and part; lag 0 is in the middle */
} window;

INLINE float code_of(int layer, int m) { return layer && m ? -1.0f : 1.0f; }

/* to[i][j] += the sum of x_i[k] conj(x_j[k]) for j <= i, over `runs` starts k and `count` groups of
 * `size` rows. Node i is row i % size, moved on by i / size cells. */
static void add_node_products(rows x, int count, int size, int nodes, int runs, cplx *to) {
    for (int i = 0; i < nodes; i++) {
        cvec sums[FIT_NODES];
        UNROLL(12) for (int j = 0; j < FIT_NODES; j++) sums[j] = zeros();
        for (int r = 0; r < count * size; r += size)
            for (int k = 0; k < runs; k += LANES) {
                const cvec own = get(x, r + i % size, k + i / size);
                const ivec inside = lane_numbers() < (float)(runs - k);
                UNROLL(12) for (int j = 0; j < FIT_NODES; j++) {
                    if (j > i) continue;
                    const cvec other =
                        get(x, r + (size > 1 ? j % 2 : 0), k + (size > 1 ? j / 2 : j));
                    sums[j] =
                        either(inside, plus_product(sums[j], own, conjugates(other)), sums[j]);
                }
            }
        for (int j = 0; j <= i; j++) to[i * nodes + j] = added(to[i * nodes + j], summed(sums[j]));
    }
}

/* A layer's band of delays, per subcarrier, from runs of nodes in some pieces of the band. A node
 * is a pilot, or a whole cell where two layers share it. */
OUTLINE band delay_band(workspace *w, const pilot_set *set, int times, const float *trust, rows z,
                        int layer, float least) {
    const int size = set->size / set->layers, span = MIN(FIT_CELLS, set->cells);
    const int runs = MIN(set->cells - span + 1, (int)FIT_RUNS), length = runs + span - 1;
    const int pieces = MIN(ROUND_UP(set->cells - span + 1, FIT_RUNS) / FIT_RUNS, (int)FIT_PIECES);
    const int antennas = w->array.antennas, count = times * antennas * size, nodes = span * size;
    cplx covariance[FIT_NODES * FIT_NODES] = {{0, 0}};
    const rows x = rows_in(w->spare[0], length);
    for (int piece = 0; piece < pieces; piece++) {
        /* With both edges, where a filter's roll-off widens the band. */
        const float part = pieces > 1 ? piece / (pieces - 1.0f) : 0.5f;
        const int segment = MIN((int)(part * w->held.segments), w->held.segments - 1);
        const int start = w->held.start[segment];
        const int wanted = start + (int)(part * (w->held.end[segment] - start - length) + 0.5f);
        const int first = MIN(MAX(wanted, 0), set->cells - length);
        for (int r = 0; r < count; r++) {
            const int v = r / size / antennas;
            const int from = (v * set->size + r % size) * antennas + r / size % antennas;
            const vec scale =
                splat(root_of(trust[v] / (runs * pieces * times * antennas)) / set->layers);
            for (int k = 0; k < length; k += LANES) {
                cvec node = get(z, from, first + k);
                if (set->layers == 2) {
                    const cvec other = get(z, from + antennas, first + k);
                    node = layer ? minus(node, other) : plus(node, other);
                }
                put(x, r, k, weighted(node, scale));
            }
        }
        add_node_products(x, times * antennas, size, nodes, runs, covariance);
    }

    const int unit = size == 1 ? set->period : 1; /* in subcarriers */
    int places[FIT_NODES] = {0};
    for (int i = 0; i < nodes; i++)
        places[i] = (i / size * set->period + set->place[i % size] - set->place[0]) / unit;
    const float widest = nodes > 1 ? 1.0f / least_gap(places, nodes) : 1;
    const band b = fit_band(w, covariance, places, nodes, least, widest);
    const band found = {b.power, b.centre / unit, b.width / unit, b.tail / unit, b.floor,
                        b.step * unit};
    return found;
}

/* Lays out the window, and leaves the factorised covariance of its pilots in w->filter_factor. Each
 * has the error `stray`, and the outer ones a share of the `noise`. */
OUTLINE void open_window(workspace *w, const pilot_set *set, const band *bands, float stray,
                         float noise, window *win) {
    win->stride = MAX(STRETCH / set->period, 1);
    win->cells = MIN(win->stride + 2 * SIDE_CELLS, set->cells);
    win->pilots = win->cells * set->size;
    win->reach = PADDED((win->cells + 1) * set->period);
    float power = 0;
    for (int l = 0; l < set->layers; l++) {
        float *re = win->r[l][0] + FILTER_REACH, *im = win->r[l][1] + FILTER_REACH;
        correlations(&bands[l], win->reach, re, im, 1);
        for (int lag = 1; lag < win->reach; lag++) re[-lag] = re[lag], im[-lag] = -im[lag];
        power += re[0];
    }
    const int n = win->pilots, size = set->size;
    const float at_edge = EDGE_ERROR * noise * power / (power + EDGE_SNR * noise);
    for (int i = 0; i < n; i++) {
        const int inside = MIN(i / size, win->cells - 1 - i / size);
        win->error[i] = MAX(stray + at_edge / root_of(1.0f + inside), RESOLUTION * power);
        win->place[i] = i / size * set->period + set->place[i % size];
        for (int j = 0; j <= i; j++) {
            const int at = FILTER_REACH + win->place[j] - win->place[i];
            cplx sum = number(i == j ? win->error[i] : 0, 0);
            for (int l = 0; l < set->layers; l++)
                sum = added(sum, scaled(number(win->r[l][0][at], win->r[l][1][at]),
                                        code_of(l, (i ^ j) & 1)));
            w->filter_factor[i * n + j] = spread(sum);
        }
    }
    factorise(w->filter_factor, n, RESOLUTION * power / 2);
}

/* As `_missed_power`, on a few windows from all over the rows z (times, M, S). */
OUTLINE float missed_power(const workspace *w, const pilot_set *set, const window *win, rows z,
                           int times, const float *trust) {
    const int n = win->pilots, antennas = w->array.antennas;
    float surprise = 0, precision = 0;
    cvec x[FILTER_PILOTS];
    for (int top = 0; top < CHECKED_WINDOWS; top += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            const int at = top + lane, v = at % times, antenna = at / times % antennas;
            const int first = (set->cells - win->cells) * at / (CHECKED_WINDOWS - 1);
            for (int i = 0; i < n; i++) {
                const int row = (v * set->size + i % set->size) * antennas + antenna;
                const cplx pilot = scaled(entry(z, row, first + i / set->size), root_of(trust[v]));
                x[i].re[lane] = pilot.re, x[i].im[lane] = -pilot.im;
            }
        }
        surprise += lane_sum(substitute(w->filter_factor, n, 0, x)) / (CHECKED_WINDOWS * n);
    }
    if (surprise <= SURPRISE) return 0;
    for (int top = 0; top < n; top += LANES) {
        for (int i = 0; i < n; i++)
            x[i] = pair(choose(lane_numbers() == (float)(i - top), splat(1), splat(0)), splat(0));
        precision += lane_sum(substitute(w->filter_factor, n, top, x)) / n;
    }
    return (surprise - SURPRISE) / precision;
}

/* Fills w->filter for a layer, and the variance that it leaves at each subcarrier. */
static void design_filter(workspace *w, const window *win, int layer, float *unexplained) {
    const float *re = win->r[layer][0] + FILTER_REACH, *im = win->r[layer][1] + FILTER_REACH;
    for (int k = 0; k < win->reach; k += LANES) {
        cvec taps[FILTER_PILOTS];
        for (int i = 0; i < win->pilots; i++)
            taps[i] = weighted(pair(load(re + k - win->place[i]), load(im + k - win->place[i])),
                               splat(code_of(layer, i & 1)));
        vec rest = re[0] - solve(w->filter_factor, win->pilots, taps);
        /* The pilots' own error is counted by the filter across symbols. */
        for (int i = 0; i < win->pilots; i++) rest -= win->error[i] * powers(taps[i]);
        store(unexplained + k, relu(rest));
        for (int i = 0; i < win->pilots; i++) {
            store(w->filter[i][0] + k, taps[i].re);
            store(w->filter[i][1] + k, taps[i].im);
        }
    }
    for (int i = 0; i < 2 * win->pilots; i++) clear(w->filter[i / 2][i % 2] + win->reach, 16);
    clear(unexplained + win->reach, 16);
}

/* A vector of subcarriers from k on, for four rows, from the windows at `first` in the rows z of
 * their first combs. Its sums fill the registers. */
OUTLINE void filter_stretch(const float *filter, int cells, int size, const rows *z, int first,
                            int antennas, const rows *to, int k) {
    cvec sums[4] = {zeros(), zeros(), zeros(), zeros()};
    for (int m = 0; m < size; m++)
        for (int cell = 0; cell < cells; cell++) {
            const float *taps = filter + (cell * size + m) * 2 * FILTER_REACH;
            const cvec tap = pair(load_once(taps), load_once(taps + FILTER_REACH));
            UNROLL(4) for (int r = 0; r < 4; r++)
                sums[r] =
                    plus_product(sums[r], spread(entry(z[r], m * antennas, first + cell)), tap);
        }
    UNROLL(4) for (int r = 0; r < 4; r++) put(to[r], 0, k, sums[r]);
}

/* From rows z (times, M, S) to `full` (times, S) for a layer.
 * Returns the mean variance that the filter leaves unexplained. */
OUTLINE float across_subcarriers(workspace *w, const grid_layout *grid, const pilot_set *set,
                                 const window *win, rows z, int times, int layer, rows full) {
    const int width = win->stride * set->period, antennas = w->array.antennas;
    const int count = times * antennas;
    float unexplained[FILTER_REACH];
    vec total = splat(0);
    design_filter(w, win, layer, unexplained);
    for (int top = 0; top < count; top += 4) {
        rows from[4], to[4]; /* beyond the last row, that one stands in */
        for (int r = 0; r < 4; r++) {
            const int row = MIN(top + r, count - 1);
            from[r] = from_row(z, row / antennas * set->size * antennas + row % antennas);
            to[r] = from_row(full, row);
        }
        for (int k = 0, cell = 0; k < grid->subcarriers; k += width, cell += win->stride) {
            const int first = MIN(MAX(cell - SIDE_CELLS, 0), set->cells - win->cells);
            const int start = k - first * set->period, n = MIN(width, grid->subcarriers - k);
            for (int i = 0; i < n; i += LANES) {
                filter_stretch(w->filter[0][0] + start + i, win->cells, set->size, from, first,
                               antennas, to, k + i);
                if (!top) total += within(load(unexplained + start + i), i, n, 0);
            }
        }
    }
    end_rows(full, count, grid->subcarriers);
    return lane_sum(total) / grid->subcarriers;
}
