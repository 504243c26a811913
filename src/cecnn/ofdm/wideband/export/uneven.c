/* Noise that is uneven along frequency: spurs, and interferers on a part of the band. */

#define SPUR_REACH 7       /* cells on each side that a spur is compared with */
#define SPUR_RATIO 4.0f    /* over those, at the least; a fading interferer stays below */
#define SMOOTHING 4        /* cells on each side, over which the residual's level is taken */
#define UNEVEN_RATIO 3.0f  /* over the floor; a second pass would gain little from less */

/* The mean of x over the cells from `near` to `far` away on both sides, as far as they exist. */
OUTLINE void beside(float *x, int n, int near, int far, float *to) {
    clear(x - MARGIN, MARGIN);
    end_row(x, n);
    for (int k = 0; k < n; k += LANES) {
        const vec place = lane_numbers() + (float)k;
        vec sum = splat(0), count = splat(1e-9f);
        for (int lag = near; lag <= far; lag++) {
            sum += load(x + k - lag) + (lag ? load(x + k + lag) : splat(0));
            count += choose(place >= (float)lag, splat(1), splat(0)) +
                     choose(place < (float)(lag ? n - lag : 0), splat(1), splat(0));
        }
        store(to + k, sum / count);
    }
}

/* Each pilot as its two neighbours predict it, given the mean turn from one to the next. */
INLINE cvec predicted(rows z, int r, int k, int n, cplx turn) {
    const vec place = lane_numbers() + (float)k;
    const vec share = choose((place == 0.0f) | (place == n - 1.0f), splat(1), splat(0.5f));
    const cvec sum = plus_product(zeros(), spread(turn), get(z, r, k - 1));
    return weighted(plus_product(sum, spread(conjugate(turn)), get(z, r, k + 1)), share);
}

/* Copies z, with each spur replaced by its prediction. Spread over all delays, it would lift the
 * noise of every bin, and a part of it would pass for channel. */
OUTLINE void without_spurs(workspace *w, rows z, int combs, int n, rows to) {
    const int count = combs * ANTENNAS;
    float *missed = line_of(w, 0), *usual = line_of(w, 1);
    cvec sum = zeros();
    for (int r = 0; r < count; r++) {
        real_row(z, r)[-1] = imaginary_row(z, r)[-1] = 0;
        cvec own = zeros();
        for (int k = 0; k < n; k += LANES) {
            put(to, r, k, get(z, r, k));
            own = plus_product(own, get(z, r, k + 1), conjugates(get(z, r, k)));
        }
        sum = plus(sum, own);
    }
    if (n < CELLS_TO_SURVEY) return;
    const cplx turn = phasor(turns_of(summed(sum)));
    for (int k = 0; k < n; k += LANES) {
        vec power = splat(0);
        for (int r = 0; r < count; r++)
            power += powers(minus(get(z, r, k), predicted(z, r, k, n, turn)));
        store(missed + k, power);
    }
    beside(missed, n, 2, SPUR_REACH, usual);
    const float ratio = MAX(SPUR_RATIO, 2 * by_chance((float)combs, DEVIATIONS));
    for (int k = 0; k < n; k += LANES) {
        const vec x = load(missed + k), place = lane_numbers() + (float)k;
        /* At the band's edge, a steep channel is missed too: there a spur must also be strong. */
        const ivec edge = (place == 0.0f) | (place == n - 1.0f);
        ivec spur = (x > ratio * load(usual + k)) & (x >= load(missed + k - 1)) &
                    (x >= load(missed + k + 1));
        if (!any_lane(spur)) continue;
        vec power = splat(0);
        for (int r = 0; r < count; r++) power += powers(predicted(z, r, k, n, turn));
        spur &= ~edge | (x > power);
        for (int r = 0; r < count; r++) {
            const cvec own = get(z, r, k), guess = predicted(z, r, k, n, turn);
            put(to, r, k, pair(choose(spur, guess.re, own.re), choose(spur, guess.im, own.im)));
        }
    }
}

OUTLINE void subtract_rows(rows a, rows b, int count, int n, rows to) {
    for (int r = 0; r < count; r++)
        for (int k = 0; k < n; k += LANES) put(to, r, k, minus(get(a, r, k), get(b, r, k)));
}

/* The mean of the values that chance keeps under `ratio` times that mean. */
static float floor_of(const float *x, int n, float ratio) {
    float floor = row_sum(x, n) / n;
    for (int round = 0; round < 4; round++) {
        vec sum = splat(0), count = splat(0);
        for (int k = 0; k < n; k += LANES) {
            const ivec low = within(load(x + k), k, n, 1e30f) <= ratio * floor;
            sum += choose(low, load(x + k), splat(0));
            count += choose(low, splat(1), splat(0));
        }
        floor = lane_sum(sum) / MAX(lane_sum(count), 1);
    }
    return floor;
}

/* Where the residual e = z - h stands above its floor, h stands in for what the pilots lack in
 * weight: h <- h + G e, with G = floor / level. Returns 0 and leaves h if the residual is even. */
OUTLINE int weigh_pilots(workspace *w, rows e, int combs, int n, const findings *found, rows h) {
    const int count = combs * ANTENNAS;
    float *power = line_of(w, 0), *level = line_of(w, 1);
    const rows white = found->coloured ? rows_in(w->spare[1], n) : e;
    if (n < CELLS_TO_SURVEY || found->unknown) return 0;
    if (found->coloured) mix_axis(w->whiten, combs, ANTENNAS, 1, e, white, n);
    mean_power(white, count, n, power);
    beside(power, n, 0, SMOOTHING, level);
    const float wide = by_chance((float)count * (SMOOTHING + 1), DEVIATIONS);
    const float floor = MAX(floor_of(level, n, LEAST_EXCESS), LEAST_NOISE);
    const float limit = floor * MAX(UNEVEN_RATIO, wide);
    vec highest = splat(0);
    for (int k = 0; k < n; k += LANES) highest = maximum(highest, within(load(level + k), k, n, 0));
    if (!any_lane(highest > MAX(limit, UNEVEN_RATIO / 2 * found->noise))) return 0;
    const float single = by_chance((float)combs, DEVIATIONS);
    for (int k = 0; k < n; k += LANES) {
        const vec own = load(power + k), smooth = within(load(level + k), k, n, 0);
        const vec noise = choose(own > single * smooth, own, smooth);
        const vec weight = choose(noise > wide * floor, floor / noise, splat(1));
        for (int r = 0; r < count; r++)
            put(h, r, k, plus(get(h, r, k), weighted(get(e, r, k), weight)));
    }
    return 1;
}
