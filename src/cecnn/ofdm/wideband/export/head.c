/* A stage's head, as in stage.py, and what denoiser.py does with its gains. */

/* What the head's hidden layer gets from each mode as a whole. Takes own_angle's logarithm. */
static void mode_offsets(network_memory *m, int stage, const context *c) {
    for (int i = 0; i < c->modes; i++) {
        const int e = c->mode[i];
        float *own = m->own_angle[e];
        const float mean = log_of(row_sum(own, c->angles) / c->angles);
        for (int h = 0; h < HEAD; h++) {
            float sum = GROUP_BIAS[stage][h] + FROM_GROUP[stage][PER_GROUP][h] * mean;
            for (int j = 0; j < PER_GROUP; j++) sum += FROM_GROUP[stage][j][h] * c->features[e][j];
            m->offsets[e][h] = sum;
        }
        for (int a = 0; a < c->angles; a += LANES)
            store(own + a, rough_logarithm(within(load(own + a), a, c->angles, 1)));
    }
}

/* What the trunks and the local means give the hidden layer at angle a, for all modes alike. */
INLINE void shared_input(network_memory *m, int stage, int a, int n, trunk_rows delay,
                         trunk_rows angle) {
    for (int k = 0; k < n; k += LANES)
        UNROLL(16) for (int h = 0; h < HEAD; h++) {
            vec x = load(delay.to_head + h * BIN_STRIDE + k) + angle.to_head[h * ANGLE_STRIDE + a];
            UNROLL(8) for (int i = 0; i < NEARBY; i++)
                x += FROM_NEARBY[stage][i][h] * load(nearby_row(m, i, a) + k);
            store(m->hidden[h] + k, x);
        }
}

/* Updates x, the first spectrum, at one angle of one mode. Returns the sum of its bins' errors.
 * The first stage sets x <- sigmoid(g) x, and later ones add multiples of the other spectra. */
INLINE float update(network_memory *m, int stage, int spectra, int e, int a, int n) {
    const int gains = spectra == 2 ? 2 : 4;
    float offsets[HEAD];
    for (int h = 0; h < HEAD; h++)
        offsets[h] = m->offsets[e][h] + FROM_MARGINS[stage][1][h] * m->own_angle[e][a];
    vec error = splat(0);
    for (int k = 0; k < n; k += LANES) {
        cvec x[3];
        vec logs[3], out[4];
        UNROLL(3) for (int f = 0; f < spectra; f++) {
            x[f] = get(spectrum_of(m, f, e, n), a, k);
            logs[f] = rough_logarithm(level_of(x[f]));
        }
        const vec own = load(m->own_delay + e * n + k);
        UNROLL(4) for (int g = 0; g < gains; g++) out[g] = splat(OUT_BIAS[stage][g]);
        UNROLL(16) for (int h = 0; h < HEAD; h++) {
            vec sum = load(m->hidden[h] + k) + offsets[h] + FROM_MARGINS[stage][0][h] * own;
            UNROLL(3) for (int f = 0; f < spectra; f++) sum += FROM_BIN[stage][f][h] * logs[f];
            UNROLL(4) for (int g = 0; g < gains; g++) out[g] += OUT[stage][h][g] * relu(sum);
        }
        cvec next = weighted(x[0], rough_sigmoid(spectra == 2 ? out[0] : out[0] + KEEP_AT_FIRST));
        if (spectra == 3) {
            next = plus(next, weighted(x[1], out[1] * inverse_sqrt(level_of(x[1]))));
            next = plus(next, weighted(x[2], out[2]));
        }
        put(spectrum_of(m, 0, e, n), a, k, next);
        error += rough_sigmoid(out[gains - 1] - SMALL_AT_FIRST);
    }
    return LARGEST_ERROR * lane_sum(error);
}

INLINE void any_stage(network_memory *m, int stage, int spectra, context *c) {
    const int n = c->bins;
    const trunk_rows delay = trunk_in(m->delay[0], BIN_STRIDE);
    const trunk_rows angle = trunk_in(m->angle[0], ANGLE_STRIDE);
    pool(m, c, spectra);
    if (stage % 2 == 0) local_means(m, c);
    margins(m, c, spectra, delay, angle);
    start_trunk(stage, 0, c, spectra, n, delay, BIN_STRIDE);
    finish_delay_trunk(stage, n, delay);
    start_trunk(stage, 1, c, spectra, c->angles, angle, ANGLE_STRIDE);
    finish_angle_trunk(stage, c, angle);
    mode_offsets(m, stage, c);
    for (int i = 0; i < c->modes; i++) c->error[c->mode[i]] = 0;
    for (int a = 0; a < c->angles; a++) {
        shared_input(m, stage, a, n, delay, angle);
        for (int i = 0; i < c->modes; i++)
            c->error[c->mode[i]] += update(m, stage, spectra, c->mode[i], a, n) / (c->angles * n);
    }
}

OUTLINE void first_stage(network_memory *m, context *c) { any_stage(m, 0, 2, c); }
OUTLINE void later_stage(network_memory *m, int stage, context *c) { any_stage(m, stage, 3, c); }
