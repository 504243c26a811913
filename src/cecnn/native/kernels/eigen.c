/* The eigenvectors of one Hermitian matrix, whose columns lie along the lanes.
 *
 * With A = L L^H, Jacobi's rotations make the columns of L orthogonal. They are then the
 * eigenvectors, times the roots of their eigenvalues (Veselic and Hari, 1989).
 */

#define LEAST_PIVOT 1e-7f /* of its diagonal entry: what rounding leaves of a singular matrix */
#define ORTHOGONAL 1e-12f /* a squared cosine */

INLINE cplx column_product(rows x, int p, int q, int n) {
    cvec sum = zeros();
    for (int k = 0; k < n; k += LANES)
        sum = plus_product(sum, conjugates(get(x, p, k)), get(x, q, k));
    return summed(sum);
}

/* Cholesky's method, with the largest pivot first. The rows of x are columns of A, then of L. */
static void take_root(rows x, int n, float *left, float *least) {
    char done[LARGEST_MATRIX] = {0};
    for (int step = 0; step < n; step++) {
        int j = -1;
        for (int i = 0; i < n; i++)
            if (!done[i] && (j < 0 || left[i] > left[j])) j = i;
        const float size = root_of(MAX(left[j], least[j]));
        const vec inverse = splat(left[j] > least[j] ? 1 / size : 0);
        for (int k = 0; k < n; k += LANES) {
            const ivec own = lane_numbers() == (float)(j - k), open = load(least + k) > 0.0f;
            const cvec column = either(open, weighted(get(x, j, k), inverse), zeros());
            put(x, j, k, either(own, spread(number(size, 0)), column));
            store(left + k, load(left + k) - powers(column));
            store(least + k, choose(own, splat(0), load(least + k)));
        }
        done[j] = 1;
        for (int i = 0; i < n; i++) {
            if (done[i]) continue;
            const cvec share = spread(conjugate(entry(x, j, i)));
            for (int k = 0; k < n; k += LANES)
                put(x, i, k, minus_product(get(x, i, k), share, get(x, j, k)));
        }
    }
}

/* Returns whether any two columns were not yet orthogonal. */
static int sweep_columns(rows x, int n, float *norms) {
    int rotated = 0;
    for (int p = 0; p < n; p++) norms[p] = column_product(x, p, p, n).re;
    for (int distance = 1; distance < n; distance++)
        for (int p = 0, q = distance; q < n; p++, q++) {
            const cplx off = column_product(x, p, q, n);
            const float size = squared(off), half = 0.5f * (norms[q] - norms[p]);
            if (size <= ORTHOGONAL * norms[p] * norms[q]) continue;
            const float root = root_of(half * half + size);
            const float tangent = 1 / (half + (half < 0 ? -root : root)), shift = tangent * size;
            const float cosine = 1 / root_of(1 + tangent * shift);
            for (int k = 0; k < n; k += LANES) {
                cvec a = get(x, p, k), b = get(x, q, k);
                rotate_pair(&a, &b, splat(cosine), spread(scaled(off, cosine * tangent)));
                put(x, p, k, a);
                put(x, q, k, b);
            }
            norms[p] = MAX(norms[p] - shift, 0);
            norms[q] = MAX(norms[q] + shift, 0);
            /* It converges quadratically, so such a small angle needs no further sweep. */
            rotated |= size * size > ORTHOGONAL * (norms[p] * norms[q]) * (norms[p] * norms[q]);
        }
    return rotated;
}

/* Of a positive semidefinite A (n, n), in ascending order. The vectors are columns, and may take
 * A's place. `spare` has room for n rows. */
OUTLINE void eigen(const cplx *a, int n, float *values, cplx *vectors, float *spare) {
    const rows x = rows_in(spare, n);
    float norms[PADDED(LARGEST_MATRIX)] = {0}, least[PADDED(LARGEST_MATRIX)] = {0}, trace = 0;
    for (int i = 0; i < n; i++) trace += a[i * n + i].re;
    clear_rows(x, n);
    for (int j = 0; j < n; j++) {
        for (int i = 0; i < n; i++) set_entry(x, j, i, scaled(a[i * n + j], 1 / (trace + 1e-30f)));
        norms[j] = real_row(x, j)[j];
        least[j] = LEAST_PIVOT * (norms[j] + 10 * LEAST_PIVOT);
    }
    take_root(x, n, norms, least);
    for (int sweep = 0; sweep < MOST_SWEEPS && sweep_columns(x, n, norms);) sweep++;
    for (int i = 0; i < n; i++) norms[i] = column_product(x, i, i, n).re;
    for (int i = 0; i < n; i++) {
        const float inverse = 1 / root_of(norms[i]);
        int rank = 0;
        for (int j = 0; j < n; j++) rank += j < i ? norms[j] <= norms[i] : norms[j] < norms[i];
        values[rank] = norms[i] * trace;
        for (int r = 0; r < n; r++) vectors[r * n + rank] = scaled(entry(x, i, r), inverse);
    }
}

/* to = vectors diag(values) vectors^H */
OUTLINE void compose(const cplx *vectors, const float *values, int n, cplx *to) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            cplx sum = number(0, 0);
            for (int k = 0; k < n; k++)
                sum = added(sum, product(scaled(vectors[i * n + k], values[k]),
                                         conjugate(vectors[j * n + k])));
            to[j * n + i] = conjugate(to[i * n + j] = sum);
        }
}
