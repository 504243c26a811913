/* A linear map between rows: a matrix product, or a convolution along the rows.
 *
 * out[o][k] = bias[o] + the sum over i and t of weights[t][i][o] in[i][k + t step]
 *
 * Entries k lie along the lanes, and a tile of outputs stays in registers throughout its sum.
 */

typedef struct {
    const float *weights, *bias; /* bias may be null */
    int inputs, taps, step, outputs;
    int adds;      /* to what `out` holds */
    int rectifies; /* ends with a ReLU */
} linear_map;

#if defined(__AVX512F__) || defined(__aarch64__)
#define TILE_VECTORS 4 /* 32 registers */
#else
#define TILE_VECTORS 2 /* 16 registers */
#endif
#define TILE_ROWS 6

INLINE void tile(linear_map f, int first, int rows, int vectors, const float *in, int in_stride,
                 float *out, int out_stride) {
    vec sums[TILE_ROWS][TILE_VECTORS];
    UNROLL(6) for (int o = 0; o < TILE_ROWS; o++) {
        UNROLL(4) for (int v = 0; v < TILE_VECTORS; v++)
            sums[o][v] = splat(f.bias && o < rows ? f.bias[first + o] : 0);
    }
    const float *weights = f.weights + first;
    UNROLL(1) for (int t = 0; t < f.taps; t++) {
        const float *x = in + t * f.step;
        UNROLL(1) for (int i = 0; i < f.inputs; i++, x += in_stride, weights += f.outputs) {
            vec values[TILE_VECTORS];
            UNROLL(4) for (int v = 0; v < vectors; v++) values[v] = load_once(x + v * LANES);
            UNROLL(6) for (int o = 0; o < rows; o++) {
                UNROLL(4) for (int v = 0; v < vectors; v++) sums[o][v] += weights[o] * values[v];
            }
        }
    }
    UNROLL(6) for (int o = 0; o < rows; o++) {
        UNROLL(4) for (int v = 0; v < vectors; v++) {
            float *to = out + (first + o) * out_stride + v * LANES;
            const vec x = f.adds ? sums[o][v] + load(to) : sums[o][v];
            store(to, f.rectifies ? relu(x) : x);
        }
    }
}

INLINE void tiles(linear_map f, int vectors, const float *in, int in_stride, float *out,
                  int out_stride) {
    const int rows = f.outputs % TILE_ROWS && f.outputs % 4 == 0 ? 4 : TILE_ROWS;
    const int rest = f.outputs % rows;
    UNROLL(1) for (int o = 0; o < f.outputs - rest; o += rows)
        tile(f, o, rows, vectors, in, in_stride, out, out_stride);
    if (rest) tile(f, f.outputs - rest, rest, vectors, in, in_stride, out, out_stride);
}

/* For k < n, and on to the end of the last vector. */
INLINE void apply(linear_map f, int n, const float *in, int in_stride, float *out, int out_stride) {
    const int vectors = ROUND_UP(n, LANES) / LANES, rest = vectors % TILE_VECTORS;
    const int whole = (vectors - rest) * LANES;
    UNROLL(1) for (int k = 0; k < whole; k += TILE_VECTORS * LANES)
        tiles(f, TILE_VECTORS, in + k, in_stride, out + k, out_stride);
    if (rest) tiles(f, rest, in + whole, in_stride, out + whole, out_stride);
}

INLINE linear_map matrix(const float *weights, int inputs, int outputs) {
    const linear_map f = {weights, 0, inputs, 1, 0, outputs, 0, 0};
    return f;
}
