/* How far white noise strays by chance, as in noise/chance.py; and a noise floor, as in
 * noise/low_rank.py. Each lane is a case of its own. */

/* A quantile of the mean of `terms` unit powers. */
INLINE vec by_chance(vec terms, float deviations) {
    const vec root = 1.0f - 1.0f / (9.0f * terms) + deviations / 3 * inverse_sqrt(terms);
    return root * root * root;
}

INLINE vec top_eigenvalue(vec size, vec count) {
    const vec root = 1.0f + inverse_sqrt(count / size);
    return EDGE_MARGIN * root * root;
}

INLINE vec thresholded(vec ratio, vec threshold) {
    return maximum(ratio - threshold * (threshold - 1.0f) / maximum(ratio, splat(1)), splat(1));
}

OUTLINE vec excess(vec ratio, vec terms) {
    const vec limit = by_chance(maximum(terms, splat(1)), DEVIATIONS);
    return thresholded(ratio, maximum(limit, splat(LEAST_EXCESS)));
}

/* The lower quantile of those of n values that are positive, or 1 if none is. */
OUTLINE float quantile_of(const float *x, int n, float share) {
    int seen = 0;
    for (int i = 0; i < n; i++) seen += x[i] > 0;
    const float wanted = (float)(int)(share * (seen - 1));
    float low = 0, high = __builtin_inff(); /* it lies between them */
    for (int i = 0; i < n; i++) {
        if (x[i] <= low || x[i] >= high) continue;
        vec below = splat(0), up_to = splat(0);
        for (int k = 0; k < n; k += LANES) {
            const vec other = within(load(x + k), k, n, 0);
            below += ones_where((other > 0.0f) & (other < x[i]));
            up_to += ones_where((other > 0.0f) & (other <= x[i]));
        }
        if (lane_sum(up_to) <= wanted)
            low = x[i];
        else if (lane_sum(below) > wanted)
            high = x[i];
        else
            return x[i];
    }
    return 1;
}

/* n powers, each a mean of `terms`, as levels over the typical power, which is returned. All three
 * arrays have room for whole vectors. */
OUTLINE float relative_levels(const float *power, const float *terms, int n, float *levels) {
    const float median = quantile_of(power, n, 0.5f);
    vec sum = splat(0), total = splat(0);
    for (int k = 0; k < n; k += LANES) {
        const vec x = within(load(power + k), k, n, 0);
        const vec weight = choose(x > 0.0f, load(terms + k), splat(0));
        const vec ratio = choose(x > 0.0f, x / median, splat(1));
        const vec size = excess(maximum(ratio, 1.0f / ratio), 0.5f * weight);
        const vec level = choose(ratio > 1.0f, size, 1.0f / size);
        store(levels + k, level);
        sum += weight * x / level;
        total += weight;
    }
    return lane_sum(sum) / MAX(lane_sum(total), 1e-30f);
}

/* From the `rank` leading eigenvalues, and the `rest` of the trace: the mean of what the k largest
 * leave, for the last k that stands above it. */
OUTLINE vec noise_floor(const vec *values, int rank, vec rest, int size, vec count) {
    vec floor = splat(-1);
    for (int k = rank; k >= 0; k--) {
        const vec others = splat((float)MAX(size - k, 1)),
                  left = maximum(count - (float)k, splat(1));
        const vec mean = rest / others * count / left; /* a direction uses up a sample */
        if (!k) return choose(floor < 0.0f, mean, floor);
        rest += values[k - 1];
        if (k >= size) continue;
        const vec threshold = top_eigenvalue(others + 1.0f, left) /
                              by_chance(others * left, FLOOR_SCATTER);
        const ivec stands = (values[k - 1] > threshold * mean) & (2.0f * k < count) &
                            (mean * DYNAMIC_RANGE > values[0] * (1 / DYNAMIC_RANGE));
        floor = choose(stands & (floor < 0.0f), mean, floor);
    }
    return floor;
}
