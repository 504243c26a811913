/* The report's covariances, as in ofdm/analysis.py: that of the residual under a Hann window around
 * each block, with the eigenvalues that chance explains set to the floor. Blocks lie along the
 * lanes.
 */

#define FLOOR_ROUNDS 6

/* What w->blocks holds so far: the lower triangles of weighted sums. */
typedef struct {
    int blocks;
    vec weight[BLOCK_VECTORS]; /* the sum of each block's weights */
    float sum, squares;        /* of the weights in a whole window */
} block_sums;

OUTLINE void start_blocks(workspace *w, int subcarriers, block_sums *sums) {
    sums->blocks = (subcarriers + BLOCK - 1) / BLOCK;
    sums->sum = sums->squares = 0;
    clear((float *)sums->weight, PADDED(sums->blocks));
    __builtin_memset(w->blocks, 0, sizeof *w->blocks * (ROUND_UP(sums->blocks, LANES) / LANES));
}

/* A Hann window of 2 `half` cells, and where it starts for each block. */
typedef struct {
    int half, blocks;
    float taps[PADDED(2 * BLOCK)];
    short start[PADDED(MOST_BLOCKS)];
} block_window;

/* Adds each block's sum of x under the window to its lane of to[0], to[step], ... */
OUTLINE void add_windows(float *x, int n, const block_window *win, vec *to, int step) {
    clear(x - MARGIN, MARGIN);
    end_row(x, n);
    end_row(x, n + MARGIN);
    for (int b = 0; b < win->blocks; b += LANES, to += step) {
        vec parts[LANES], turned[LANES];
        UNROLL(16) for (int i = 0; i < LANES; i++)
            parts[i] = load(win->taps) * load(x + win->start[b + i]);
        for (int k = LANES; k < 2 * win->half; k += LANES)
            UNROLL(16) for (int i = 0; i < LANES; i++)
                parts[i] += load(win->taps + k) * load(x + win->start[b + i] + k);
        store_transposed((float *)turned, LANES, parts);
        UNROLL(8) for (int i = 0; i < LANES / 2; i++) turned[i] += turned[i + LANES / 2];
        UNROLL(8) for (int i = 1; i < LANES / 2; i++) turned[0] += turned[i];
        *to += within(turned[0], b, win->blocks, 0);
    }
}

/* Adds a set's residual e <- e - h, whose power `unit` brings to that of the other sets. */
OUTLINE void add_to_blocks(workspace *w, const pilot_set *set, rows e, rows h, int combs,
                           float unit, block_sums *sums) {
    const int n = set->cells, step = 2 * ANTENNAS * ANTENNAS;
    float *re = line_of(w, 0), *im = line_of(w, 1);
    block_window win = {MAX(BLOCK / set->period, 1), sums->blocks, {0}, {0}};
    for (int i = 0; i < 2 * win.half; i++) {
        win.taps[i] = 0.5f - 0.5f * __builtin_cosf((float)PI * (i + 0.5f) / win.half);
        sums->sum += combs * win.taps[i];
        sums->squares += combs * win.taps[i] * win.taps[i];
    }
    for (int b = 0; b < sums->blocks; b++) {
        const int centre = (int)((b * BLOCK + BLOCK / 2 + 0.5f) * (1.0f / set->period));
        win.start[b] = (short)(MIN(centre, n - 1) - win.half);
    }
    for (int r = 0; r < combs * ANTENNAS; r++)
        for (int k = 0; k < n; k += LANES) put(e, r, k, minus(get(e, r, k), get(h, r, k)));
    for (int k = 0; k < n; k += LANES) store(re + k, splat((float)combs));
    add_windows(re, n, &win, sums->weight, 1);
    for (int i = 0; i < ANTENNAS; i++)
        for (int j = 0; j <= i; j++) {
            for (int k = 0; k < n; k += LANES) {
                cvec sum = zeros();
                for (int r = 0; r < combs * ANTENNAS; r += ANTENNAS)
                    sum = plus_product(sum, get(e, r + i, k), conjugates(get(e, r + j, k)));
                store(re + k, sum.re * unit);
                store(im + k, sum.im * unit);
            }
            vec *to = (vec *)w->blocks + 2 * (i * ANTENNAS + j);
            add_windows(re, n, &win, to, step);
            if (j < i) add_windows(im, n, &win, to + 1, step);
        }
}

/* Whether all eigenvalues of all lanes are below `top`: then top I - R is positive definite. */
static int all_below(workspace *w, const cvec *r, float top) {
    for (int i = 0; i < ANTENNAS; i++) {
        for (int j = 0; j <= i; j++)
            w->matrices[i * ANTENNAS + j] = weighted(r[i * ANTENNAS + j], splat(-1 / top));
        w->matrices[i * ANTENNAS + i].re += 1.0f;
    }
    return !any_lane(~(factorise(w->matrices, ANTENNAS, 1e-3f) > 1e-3f));
}

/* Lowers the floor to the mean of the eigenvalues that it explains. An interferer fills all
 * directions over the whole band, but only few in each block. */
static float lowered_floor(workspace *w, int blocks, float count, float floor) {
    const float highest = floor, top = top_eigenvalue(ANTENNAS, count);
    for (int round = 0; round < FLOOR_ROUNDS; round++) {
        vec sum = splat(0), kept = splat(0);
        for (int b = 0; b < blocks; b += LANES)
            for (int i = 0; i < ANTENNAS; i++) {
                const vec value = within(w->block_values[b / LANES][i], b, blocks, 1e30f);
                sum += choose(value < top * floor, value, splat(0));
                kept += choose(value < top * floor, splat(1), splat(0));
            }
        const float flat = lane_sum(kept), stronger = ANTENNAS - flat / blocks;
        if (flat == 0) break;
        floor = lane_sum(sum) / flat * count / MAX(count - stronger, 1); /* each uses up a sample */
        floor = MIN(MAX(floor, UNKNOWN_FLOOR * highest), highest);
    }
    return floor;
}

/* Turns w->blocks[i] from eigenvectors into the covariance, with weak eigenvalues at the floor. */
static void recompose(workspace *w, int i, float floor, float top) {
    vec *values = w->block_values[i], level = splat(floor);
    for (int k = 0; k < ANTENNAS; k++) level = maximum(level, DEEPEST_NULL * values[k]);
    __builtin_memcpy(w->matrices, w->blocks[i], sizeof *w->blocks);
    for (int k = 0; k < ANTENNAS; k++)
        values[k] = choose(values[k] > top * level, values[k] - level, splat(0));
    for (int r = 0; r < ANTENNAS; r++)
        for (int c = 0; c <= r; c++) {
            cvec sum = pair(r == c ? level : splat(0), splat(0));
            for (int k = 0; k < ANTENNAS; k++)
                sum = plus_product(sum, weighted(w->matrices[r * ANTENNAS + k], values[k]),
                                   conjugates(w->matrices[c * ANTENNAS + k]));
            if (r == c) sum.im = splat(0);
            w->blocks[i][c * ANTENNAS + r] = conjugates(sum);
            w->blocks[i][r * ANTENNAS + c] = sum;
        }
}

/* Writes the covariances times `unit`, and returns the floor. It may lie lower if `doubted`. */
OUTLINE float finish_blocks(workspace *w, const block_sums *sums, float floor, int doubted,
                            double unit, float (*to)[ANTENNAS][ANTENNAS][2]) {
    const float count = sums->sum * sums->sum / sums->squares;
    const float top = top_eigenvalue(ANTENNAS, count);
    const float root = (float)__builtin_sqrt(unit); /* the unit itself may not fit a float */
    char white[BLOCK_VECTORS];
    for (int b = 0, i = 0; b < sums->blocks; b += LANES, i++) {
        const vec mean = 1.0f / within(sums->weight[i], b, sums->blocks, 1);
        for (int r = 0; r < ANTENNAS; r++)
            for (int c = 0; c <= r; c++) {
                const cvec x = weighted(w->blocks[i][r * ANTENNAS + c], mean);
                w->blocks[i][c * ANTENNAS + r] = conjugates(x);
                w->blocks[i][r * ANTENNAS + c] = x;
            }
        white[i] = !doubted && all_below(w, w->blocks[i], top * floor);
        if (white[i]) continue;
        __builtin_memcpy(w->matrices, w->blocks[i], sizeof *w->blocks);
        diagonalise(w->matrices, ANTENNAS, w->block_values[i], w->blocks[i]);
    }
    if (doubted) floor = lowered_floor(w, sums->blocks, count, floor);
    for (int b = 0; b < sums->blocks; b++) {
        const int i = b / LANES, lane = b % LANES;
        if (white[i]) {
            __builtin_memset(to[b], 0, sizeof *to);
            for (int s = 0; s < ANTENNAS; s++) to[b][s][s][0] = floor * root * root;
            continue;
        }
        if (lane == 0) recompose(w, i, floor, top);
        for (int r = 0; r < ANTENNAS; r++)
            for (int c = 0; c < ANTENNAS; c++) {
                to[b][r][c][0] = w->blocks[i][r * ANTENNAS + c].re[lane] * root * root;
                to[b][r][c][1] = w->blocks[i][r * ANTENNAS + c].im[lane] * root * root;
            }
    }
    return floor;
}
