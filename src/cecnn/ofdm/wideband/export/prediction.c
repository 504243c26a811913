/* Linear prediction along frequency: it fills ignored cells, and serves edges.c. */

#define PREDICTOR 4        /* its order */
#define PREDICTOR_CELLS 64 /* of each row, to fit it on */
#define EDGE 32            /* predicted cells on each side; program.py leaves room for them */

/* The weight of a prediction this many cells from the last pilot. */
INLINE float faded(int distance) {
    const float gone = MIN(distance / (EDGE + 1.0f), 1);
    return 1 - gone * gone * (3 - 2 * gone);
}

/* Burg's method, which gives a stable predictor: z[k] = -(the sum of taps[i] z[k - i]). */
OUTLINE void fit_predictor(workspace *w, rows z, int count, int cells, cplx *taps) {
    const int length = MIN(PREDICTOR_CELLS, cells), first = around_longest(&w->held, cells, length);
    const rows ahead = rows_in(w->spare[0], length), behind = rows_in(w->spare[1], length);
    float *whole = line_of(w, 0); /* 1 where a prediction has all of its cells */
    copy(whole, held_line(w) + first, length);
    end_row(whole, length);
    for (int r = 0; r < count; r++)
        for (int k = 0; k <= length; k += LANES) {
            put(ahead, r, k, get(z, r, first + k));
            put(behind, r, k, get(z, r, first + k));
        }
    taps[0] = number(1, 0);
    for (int order = 1; order <= PREDICTOR; order++) {
        /* The errors of predicting k + order from the past, and k from the future. */
        const int n = length - order;
        cvec cross = spread(number(order == 1 ? 0.5e-30f : 0, 0)); /* without any, it holds */
        vec energy = splat(1e-30f);
        for (int k = 0; k < n; k += LANES) {
            cvec part = zeros();
            vec power = splat(0);
            for (int r = 0; r < count; r++) {
                const cvec f = get(ahead, r, k + 1), b = get(behind, r, k);
                part = plus(part, plus_product(zeros(), f, conjugates(b)));
                power += powers(f) + powers(b);
            }
            const vec weight = load(whole + k) * load(whole + k + 1);
            store(whole + k, weight);
            cross = plus(cross, either(weight > 0.0f, part, zeros()));
            energy += choose(weight > 0.0f, power, splat(0));
        }
        end_row(whole, MAX(n, 0));
        const cplx reflection = scaled(summed(cross), -2 / lane_sum(energy));
        for (int r = 0; r < count && order < PREDICTOR; r++)
            for (int k = 0; k < n; k += LANES) {
                const cvec f = get(ahead, r, k + 1), b = get(behind, r, k);
                put(ahead, r, k, plus_product(f, spread(reflection), b));
                put(behind, r, k, plus_product(b, spread(conjugate(reflection)), f));
            }
        taps[order] = number(0, 0);
        for (int i = 0; 2 * i <= order; i++) {
            const cplx low = taps[i], high = taps[order - i];
            taps[i] = added(low, product(reflection, conjugate(high)));
            taps[order - i] = added(high, product(reflection, conjugate(low)));
        }
    }
}

/* Adds one side's predictions to the gap from `first` on, which has `length` cells. `way` leads
 * into it. Where the other side predicts too, each counts by how near it is. */
static void predict_gap(rows z, const cplx *taps, int first, int length, int way, int behind,
                        int is_shared) {
    cplx known[PREDICTOR + EDGE];
    for (int i = 0; i < PREDICTOR; i++) /* the last cell stands in for those that are missing */
        known[i] = entry(z, 0, first - way * MIN(PREDICTOR - i, behind));
    for (int k = 0; k < MIN(length, EDGE); k++) {
        cplx next = number(0, 0);
        for (int i = 1; i <= PREDICTOR; i++)
            next = added(next,
                         product(way > 0 ? taps[i] : conjugate(taps[i]), known[PREDICTOR + k - i]));
        known[PREDICTOR + k] = next = scaled(next, -1);
        const float share =
            is_shared && length <= EDGE ? (length - k) / (length + 1.0f) : faded(k + 1);
        set_entry(z, 0, first + way * k, added(entry(z, 0, first + way * k), scaled(next, share)));
    }
}

/* A gap of zeros would leak into all delays. */
OUTLINE void fill_gaps(const coverage *held, const cplx *taps, rows z, int count, int cells) {
    for (int i = 0; i <= held->segments; i++) {
        const int first = i ? held->end[i - 1] : 0,
                  end = i < held->segments ? held->start[i] : cells;
        const int is_shared = i && i < held->segments;
        for (int r = 0; r < count && first < end; r++) {
            if (i) predict_gap(from_row(z, r), taps, first, end - first, 1, first, is_shared);
            if (i < held->segments)
                predict_gap(from_row(z, r), taps, end - 1, end - first, -1, held->end[i] - end,
                            is_shared);
        }
    }
}
