/* One stage of the network, as in stage.py and local_means.py. Delay bins lie along the lanes. */

enum { BIN_STRIDE = STRIDE(NETWORK_BINS), ANGLE_STRIDE = STRIDE(ANGLES) };

/* What every stage knows besides the spectra. */
typedef struct {
    int bins, angles, plane_rows, plane_columns;
    int modes, mode[MOST_MODES]; /* those that the stage works on */
    float summary[SUMMARY], features[MOST_MODES][PER_GROUP], share[MOST_MODES];
    float error[MOST_MODES]; /* the stage's result: each mode's mean error */
} context;

/* The rows of one trunk: its output, which the next stage starts from; and what it works in. */
typedef struct {
    float *state, *change, *seen, *to_head, *spare;
} trunk_rows;

INLINE trunk_rows trunk_in(float *memory, int stride) {
    float *at = memory + MARGIN, *to_head = at + (2 * WIDTH + 6) * stride;
    const trunk_rows t = {at, at + WIDTH * stride, at + 2 * WIDTH * stride, to_head,
                          to_head + HEAD * stride};
    return t;
}

INLINE rows spectrum_of(network_memory *m, int f, int mode, int bins) {
    return from_row(rows_in(m->spectra[f], bins), mode * ANGLES);
}

INLINE vec level_of(cvec x) { return 1.0f + x.re * x.re + x.im * x.im; }
INLINE vec focus_of(vec logarithms) { return logarithms * logarithms + 1e-6f; }
INLINE float *pooled_row(network_memory *m, int f, int a) {
    return m->pooled[f * ANGLES + a] + MARGIN;
}
INLINE float *nearby_row(network_memory *m, int i, int a) {
    return m->nearby[i * ANGLES + a] + MARGIN;
}

/* Each spectrum's levels, pooled over the modes; and the first one's margins for each mode. */
INLINE void pool(network_memory *m, const context *c, int spectra) {
    const int n = c->bins;
    const float per_angle = 1.0f / c->angles;
    for (int i = 0; i < c->modes; i++) {
        const int e = c->mode[i];
        float *own = m->own_delay + e * n;
        for (int f = 0; f < spectra; f++)
            for (int a = 0; a < c->angles; a++) {
                const rows x = spectrum_of(m, f, e, n);
                const float share = c->share[e];
                float *pooled = pooled_row(m, f, a);
                vec sum = splat(0);
                for (int k = 0; k < n; k += LANES) {
                    const vec level = level_of(get(x, a, k));
                    store(pooled + k, (i ? load(pooled + k) : splat(0)) + share * level);
                    if (f) continue;
                    store(own + k, (a ? load(own + k) : splat(0)) + level * per_angle);
                    sum += level;
                }
                if (!f) m->own_angle[e][a] = lane_sum(sum) / n;
            }
        for (int k = 0; k < n; k += LANES) store(own + k, rough_logarithm(load(own + k)));
    }
}

/* The trunks' inputs: the logarithms of each spectrum's plain mean over the other axis, and of one
 * that favours the strong bins. */
INLINE void margins(network_memory *m, const context *c, int spectra, trunk_rows delay,
                    trunk_rows angle) {
    const int n = c->bins;
    const float per_angle = 1.0f / c->angles;
    float focus[PADDED(ANGLES)] = {0}, *delay_focus = delay.spare;
    for (int a = 0; a < c->angles; a++) focus[a] = row_sum(pooled_row(m, 0, a), n) / n;
    for (int a = 0; a < c->angles; a += LANES)
        store(focus + a, focus_of(rough_logarithm(within(load(focus + a), a, c->angles, 1))));
    const float per_focus = 1 / row_sum(focus, c->angles);
    for (int f = 0; f < spectra; f++)
        for (int k = 0; k < n; k += LANES) {
            vec plain = splat(0), focused = splat(0);
            for (int a = 0; a < c->angles; a++) {
                plain += load(pooled_row(m, f, a) + k);
                focused += focus[a] * load(pooled_row(m, f, a) + k);
            }
            plain = rough_logarithm(plain * per_angle);
            store(delay.seen + 2 * f * BIN_STRIDE + k, plain);
            store(delay.seen + (2 * f + 1) * BIN_STRIDE + k, rough_logarithm(focused * per_focus));
            if (!f) store(delay_focus + k, focus_of(plain));
        }
    const float total = row_sum(delay_focus, n);
    for (int f = 0; f < spectra; f++) {
        float *plain = angle.seen + 2 * f * ANGLE_STRIDE, *focused = plain + ANGLE_STRIDE;
        for (int a = 0; a < c->angles; a++) {
            vec sum = splat(0);
            for (int k = 0; k < n; k += LANES)
                sum += load(delay_focus + k) * load(pooled_row(m, f, a) + k);
            plain[a] = row_sum(pooled_row(m, f, a), n) / n;
            focused[a] = lane_sum(sum) / total;
        }
        for (int a = 0; a < c->angles; a += LANES) {
            store(plain + a, rough_logarithm(within(load(plain + a), a, c->angles, 1)));
            store(focused + a, rough_logarithm(within(load(focused + a), a, c->angles, 1)));
        }
    }
}

/* The angle bin that is `down` rows and `right` columns away, cyclically. */
INLINE int angle_beside(const context *c, int a, int down, int right) {
    const int height = c->plane_rows, width = c->plane_columns;
    return (a / width + down + 2 * height) % height * width + (a + right + 2 * width) % width;
}

/* For each angle, the mean of three bins: itself, and one step either way in angle or delay. */
OUTLINE void around(const context *c, float *from, int down, int right, int later, float *to) {
    const int n = c->bins;
    for (int a = 0; a < c->angles; a++) {
        float *x = from + a * BIN_STRIDE;
        const float *before = from + angle_beside(c, a, -down, -right) * BIN_STRIDE - later;
        const float *after = from + angle_beside(c, a, down, right) * BIN_STRIDE + later;
        if (later) wrap_row(x, n);
        for (int k = 0; k < n; k += LANES)
            store(to + a * BIN_STRIDE + k,
                  (load(before + k) + load(x + k) + load(after + k)) * (1.0f / 3));
    }
}

/* The logarithms of the pooled bin, and of its means over angle, delay, both, and a wider area. */
OUTLINE void local_means(network_memory *m, const context *c) {
    float *power = pooled_row(m, 0, 0), *spare = nearby_row(m, 0, 0), *angle = nearby_row(m, 1, 0);
    float *delay = nearby_row(m, 2, 0), *both = nearby_row(m, 3, 0);
    if (c->plane_rows > 1) around(c, power, 1, 0, 0, spare);
    around(c, c->plane_rows > 1 ? spare : power, 0, 1, 0, angle);
    around(c, power, 0, 0, 1, delay);
    around(c, angle, 0, 0, 1, both);
    around(c, both, 0, 0, 3, spare);
    around(c, spare, 0, 2, 0, nearby_row(m, 4, 0));
    for (int i = 0; i < NEARBY; i++)
        for (int a = 0, n = c->bins; a < c->angles; a++) {
            const float *from = i ? nearby_row(m, i, a) : pooled_row(m, 0, a);
            for (int k = 0; k < n; k += LANES)
                store(nearby_row(m, i, a) + k, rough_logarithm(load(from + k)));
        }
}

/* layer.c's `apply`, for a length that is known only at run time. */
INLINE void apply_along(linear_map f, int n, const float *in, int stride, float *out) {
    int k = 0;
    for (; k + (TILE_VECTORS - 1) * LANES < n; k += TILE_VECTORS * LANES)
        tiles(f, TILE_VECTORS, in + k, stride, out + k, stride);
    for (; k + LANES < n; k += 2 * LANES) tiles(f, 2, in + k, stride, out + k, stride);
    for (; k < n; k += LANES) tiles(f, 1, in + k, stride, out + k, stride);
}

/* A trunk's stem, on top of the last stage's state; and the term from its mean over all n bins. */
INLINE void start_trunk(int stage, int axis, const context *c, int spectra, int n, trunk_rows t,
                        int stride) {
    float offset[WIDTH], means[WIDTH];
    for (int o = 0; o < WIDTH; o++) offset[o] = SUMMARY_BIAS[stage][axis * WIDTH + o];
    for (int i = 0; i < SUMMARY; i++)
        for (int o = 0; o < WIDTH; o++)
            offset[o] += SUMMARY_WEIGHTS[stage][i][axis * WIDTH + o] * c->summary[i];
    const linear_map stem = {STEM[stage][axis][0], offset, 2 * spectra, 1, 0, WIDTH, 0, 0};
    apply_along(stem, n, t.seen, stride, t.change);
    for (int o = 0; o < WIDTH; o++) {
        float *x = t.state + o * stride;
        for (int k = 0; k < n; k += LANES)
            store(x + k, relu(load(t.change + o * stride + k) +
                              (stage ? CARRIED * load(x + k) : splat(0))));
        means[o] = row_sum(x, n) / n;
    }
    for (int o = 0; o < WIDTH; o++) {
        float sum = 0, *x = t.state + o * stride;
        for (int i = 0; i < WIDTH; i++) sum += MEAN[stage][axis][i][o] * means[i];
        for (int k = 0; k < n; k += LANES) store(x + k, load(x + k) + sum);
    }
}

INLINE void add_change(trunk_rows t, int n, int stride) {
    for (int at = 0; at < WIDTH * stride; at += stride)
        for (int k = at; k < at + n; k += LANES)
            store(t.state + k, load(t.state + k) + load(t.change + k));
}

OUTLINE void finish_delay_trunk(int stage, int n, trunk_rows t) {
    static const int steps[] = {DELAY_STEPS};
    UNROLL(1) for (int i = 0; i < (int)(sizeof steps / sizeof *steps); i++) {
        const linear_map f = {DELAY_WEIGHTS[stage][i][0], DELAY_BIAS[stage][i], WIDTH, 3, steps[i],
                         WIDTH, 0, 1};
        for (int o = 0; o < WIDTH; o++) wrap_row(t.state + o * BIN_STRIDE, n);
        apply_along(f, n, t.state - steps[i], BIN_STRIDE, t.change);
        add_change(t, n, BIN_STRIDE);
    }
    apply_along(matrix(TO_HEAD[stage][0][0], WIDTH, HEAD), n, t.state, BIN_STRIDE, t.to_head);
}

OUTLINE void finish_angle_trunk(int stage, const context *c, trunk_rows t) {
    static const int steps[] = {ANGLE_STEPS};
    static const int ways[5][2] = {{0, 0}, {-1, 0}, {1, 0}, {0, -1}, {0, 1}};
    UNROLL(1) for (int i = 0; i < (int)(sizeof steps / sizeof *steps); i++) {
        for (int r = 0; r < 5 * WIDTH; r++) clear(t.spare + r * ANGLE_STRIDE, PADDED(ANGLES));
        for (int tap = 0; tap < 5; tap++)
            for (int a = 0; a < c->angles; a++) {
                const int from =
                    angle_beside(c, a, ways[tap][0] * steps[i], ways[tap][1] * steps[i]);
                for (int o = 0; o < WIDTH; o++)
                    t.spare[(tap * WIDTH + o) * ANGLE_STRIDE + a] =
                        t.state[o * ANGLE_STRIDE + from];
            }
        const linear_map f = {
            ANGLE_WEIGHTS[stage][i][0], ANGLE_BIAS[stage][i], 5 * WIDTH, 1, 0, WIDTH, 0, 1};
        apply(f, ANGLES, t.spare, ANGLE_STRIDE, t.change, ANGLE_STRIDE);
        add_change(t, ANGLES, ANGLE_STRIDE);
    }
    apply(matrix(TO_HEAD[stage][1][0], WIDTH, HEAD), ANGLES, t.state, ANGLE_STRIDE, t.to_head,
          ANGLE_STRIDE);
}
