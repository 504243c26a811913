/* Matrix products across complex rows. */

/* to[o step] = the sum over i of matrix[o][i] from[i step], for n entries; or `adds` it. */
INLINE void mix_or_add(const cplx *matrix, int outputs, int inputs, rows from, rows to, int step,
                       int n, int adds) {
    for (int k = 0; k < n; k += LANES)
        for (int first = 0; first < outputs; first += 4) {
            cvec sums[4] = {zeros(), zeros(), zeros(), zeros()};
            UNROLL(4) for (int i = 0; i < inputs; i++) {
                const cvec x = get(from, i * step, k);
                UNROLL(4) for (int o = 0; o < 4; o++) {
                    const cplx *line = matrix + MIN(first + o, outputs - 1) * inputs;
                    sums[o] = plus_product(sums[o], spread(line[i]), x);
                }
            }
            UNROLL(4) for (int o = 0; o < 4; o++) {
                const int r = (first + o) * step;
                if (first + o < outputs)
                    put(to, r, k, adds ? plus(get(to, r, k), sums[o]) : sums[o]);
            }
        }
}

INLINE void mix(const cplx *matrix, int outputs, int inputs, rows from, rows to, int step, int n) {
    mix_or_add(matrix, outputs, inputs, from, to, step, n, 0);
}

/* A copy of the matrix can stay in registers. */
INLINE void small_mix(const cplx *matrix, int outputs, int inputs, rows from, rows to, int step,
                      int n) {
    cplx own[16];
    UNROLL(16) for (int i = 0; i < outputs * inputs; i++) own[i] = matrix[i];
    mix(own, outputs, inputs, from, to, step, n);
}

OUTLINE void any_mix(const cplx *matrix, int outputs, int inputs, rows from, rows to, int step,
                     int n) {
    switch (outputs <= 4 && inputs <= 4 ? 10 * outputs + inputs
                                        : 0) { /* the usual ones, unrolled */
#define WITH_SIZES(o, i) case 10 * o + i: small_mix(matrix, o, i, from, to, step, n); break;
        WITH_SIZES(1, 2) WITH_SIZES(1, 3) WITH_SIZES(1, 4) WITH_SIZES(2, 1) WITH_SIZES(2, 2)
        WITH_SIZES(2, 3) WITH_SIZES(2, 4) WITH_SIZES(3, 1) WITH_SIZES(3, 2) WITH_SIZES(3, 3)
        WITH_SIZES(3, 4) WITH_SIZES(4, 4)
    default: mix(matrix, outputs, inputs, from, to, step, n);
    }
}

/* A square matrix along the middle axis of rows (outer, size, inner). */
OUTLINE void mix_axis(const cplx *matrix, int outer, int size, int inner, rows from, rows to,
                      int n) {
    for (int o = 0; o < outer; o++)
        for (int i = 0; i < inner; i++) {
            const int first = o * size * inner + i;
            any_mix(matrix, size, size, from_row(from, first), from_row(to, first), inner, n);
        }
}

/* The rows (outer, size, inner) of which `gram` takes the middle axis. */
typedef struct {
    rows x;
    int outer, size, inner;
    const float *weights;
    int n;
} gram_input;

/* Its entries from (top, left) on. Beyond the last row, that one stands in. */
INLINE void gram_tile(gram_input g, int top, int left, int height, int width, int diagonal,
                      cplx *to) {
    cvec sums[4][4];
    UNROLL(4) for (int i = 0; i < 4; i++)
        UNROLL(4) for (int j = 0; j < 4; j++) sums[i][j] = zeros();
    for (int o = 0; o < g.outer; o++)
        for (int r = 0; r < g.inner; r++) {
            const rows x = from_row(g.x, o * g.size * g.inner + r);
            for (int k = 0; k < g.n; k += LANES) {
                const vec weight = load(g.weights + k);
                cvec columns[4];
                UNROLL(4) for (int j = 0; j < width; j++)
                    columns[j] = get(x, MIN(left + j, g.size - 1) * g.inner, k);
                UNROLL(4) for (int i = 0; i < height; i++) {
                    const cvec a = weighted(
                        diagonal ? columns[i] : get(x, MIN(top + i, g.size - 1) * g.inner, k),
                        weight);
                    UNROLL(4) for (int j = 0; j < width; j++)
                        if (j <= i || !diagonal)
                            sums[i][j] = plus_product(sums[i][j], a, conjugates(columns[j]));
                }
            }
        }
    UNROLL(4) for (int i = 0; i < height; i++)
        UNROLL(4) for (int j = 0; j < width; j++) {
            if (top + i >= g.size || left + j > top + i) continue;
            const cplx sum = top + i == left + j ? number(lane_sum(sums[i][j].re), 0)
                                                 : summed(sums[i][j]);
            to[(left + j) * g.size + top + i] = conjugate(sum);
            to[(top + i) * g.size + left + j] = sum;
        }
}

/* to[i][j] = the sum of weights[k] x_i[k] conj(x_j[k]), along the middle axis of rows
 * (outer, size, inner) and over all else. */
OUTLINE void gram(rows x, int outer, int size, int inner, const float *weights, int n, cplx *to) {
    const gram_input g = {x, outer, size, inner, weights, n};
    switch (size) {
    case 2: gram_tile(g, 0, 0, 2, 2, 1, to); break;
    case 3: gram_tile(g, 0, 0, 3, 3, 1, to); break;
    case 4: gram_tile(g, 0, 0, 4, 4, 1, to); break;
    default: /* as many sums as the registers hold */
        for (int top = 0; top < size; top += TILE_VECTORS)
            for (int left = 0; left < MIN(top + TILE_VECTORS, size); left += 2)
                gram_tile(g, top, left, TILE_VECTORS, 2, 0, to);
    }
}
