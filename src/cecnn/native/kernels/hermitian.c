/* Small Hermitian matrices (n, n), row-major. Every lane holds a matrix of its own. */

/* A = L D L^H in place, from A's lower triangle. L takes its place, with 1/D on the diagonal.
 * No entry of D falls below `least`. Returns the smallest as it was, which is positive if A is. */
INLINE vec factorise(cvec *a, int n, float least) {
    vec smallest = a[0].re;
    for (int j = 0; j < n; j++) {
        const vec pivot = a[j * n + j].re, inverse = 1.0f / maximum(pivot, splat(least));
        smallest = choose(pivot < smallest, pivot, smallest);
        a[j * n + j].re = inverse;
        /* Upward, so that column j is still A's above row i. */
        for (int i = n - 1; i > j; i--) {
            const cvec l = weighted(a[i * n + j], choose(pivot > 0.0f, inverse, splat(0)));
            for (int k = j + 1; k <= i; k++)
                a[i * n + k] = minus_product(a[i * n + k], l, conjugates(a[k * n + j]));
            a[i * n + j] = l;
        }
    }
    return smallest;
}

/* b <- L^-1 b, for a b that is zero before entry `first`. Returns b^H A^-1 b. */
INLINE vec substitute(const cvec *factor, int n, int first, cvec *b) {
    vec form = splat(0);
    for (int j = first; j < n; j++) {
        const cvec x = b[j];
        form += powers(x) * factor[j * n + j].re;
        for (int i = j + 1; i < n; i++) b[i] = minus_product(b[i], factor[i * n + j], x);
    }
    return form;
}

/* b <- A^-1 b. Returns b^H A^-1 b. */
OUTLINE vec solve(const cvec *factor, int n, cvec *b) {
    const vec form = substitute(factor, n, 0, b);
    for (int j = 0; j < n; j++) b[j] = weighted(b[j], factor[j * n + j].re);
    for (int j = n - 1; j > 0; j--) {
        const cvec x = b[j];
        for (int i = 0; i < j; i++) b[i] = minus_product(b[i], conjugates(factor[j * n + i]), x);
    }
    return form;
}

INLINE void rotate_pair(cvec *p, cvec *q, vec cosine, cvec sine) {
    const cvec x = *p, y = *q;
    *p = minus_product(weighted(x, cosine), conjugates(sine), y);
    *q = plus_product(weighted(y, cosine), sine, x);
}

INLINE void sort_descending(vec *values, cvec *vectors, int n) {
    for (int p = 0; p < n; p++)
        for (int q = p + 1; q < n; q++) {
            const vec low = values[p], high = values[q];
            const ivec swap = high > low;
            values[p] = maximum(low, high);
            values[q] = minimum(low, high);
            for (int r = 0; r < n; r++) {
                const cvec x = vectors[r * n + p], y = vectors[r * n + q];
                vectors[r * n + p] = either(swap, y, x);
                vectors[r * n + q] = either(swap, x, y);
            }
        }
}

#define MOST_SWEEPS 12
#define OFF_DIAGONAL 1e-11f /* the power that may be left there, with the trace scaled to 1 */

/* Jacobi's method for a positive semidefinite A, which is spent. The eigenvectors are columns,
 * the strongest first. */
OUTLINE void diagonalise(cvec *a, int n, vec *values, cvec *vectors) {
    vec trace = splat(1e-30f);
    for (int i = 0; i < n; i++) trace += a[i * n + i].re;
    for (int i = 0; i < n * n; i++) {
        a[i] = weighted(a[i], 1.0f / trace);
        vectors[i] = zeros();
    }
    for (int i = 0; i < n; i++) vectors[i * n + i].re = splat(1);
    for (int sweep = 0; sweep < MOST_SWEEPS; sweep++) {
        vec rest = splat(0);
        for (int p = 0; p < n; p++)
            for (int q = p + 1; q < n; q++) rest += powers(a[p * n + q]);
        if (!any_lane(rest > OFF_DIAGONAL)) break;
        for (int p = 0; p < n; p++)
            for (int q = p + 1; q < n; q++) {
                /* Dropping what is tiny keeps lanes that are done from going denormal. */
                const vec size = powers(a[p * n + q]);
                const cvec off = weighted(a[p * n + q], choose(size > 1e-18f, splat(1), splat(0)));
                const vec half = 0.5f * (a[q * n + q].re - a[p * n + p].re);
                const vec square = half * half + size + 1e-30f;
                const vec root = square * inverse_sqrt(square);
                const vec tangent = 1.0f / (half + choose(half < 0.0f, -root, root));
                const vec shift = tangent * powers(off);
                const vec cosine = inverse_sqrt(1.0f + tangent * shift);
                const cvec sine = weighted(off, cosine * tangent);
                for (int r = 0; r < n; r++) {
                    rotate_pair(&vectors[r * n + p], &vectors[r * n + q], cosine, sine);
                    if (r == p || r == q) continue;
                    rotate_pair(&a[r * n + p], &a[r * n + q], cosine, sine);
                    a[p * n + r] = conjugates(a[r * n + p]);
                    a[q * n + r] = conjugates(a[r * n + q]);
                }
                a[p * n + p].re -= shift;
                a[q * n + q].re += shift;
                a[p * n + q] = a[q * n + p] = zeros();
            }
    }
    for (int i = 0; i < n; i++) values[i] = relu(a[i * n + i].re) * trace;
    sort_descending(values, vectors, n);
}
