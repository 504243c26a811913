/* Noise that is uneven along frequency, as it shows in what a pilot's neighbours cannot predict. */

#define SPUR_REACH 7    /* cells on each side that a spur is compared with */
#define SPUR_RATIO 4.0f /* over those, at the least; a fading interferer stays below */

/* The mean of x over the cells from 2 to SPUR_REACH away on both sides, as far as they exist. */
OUTLINE void beside(float *x, int n, float *to) {
    clear(x - MARGIN, MARGIN);
    end_row(x, n);
    for (int k = 0; k < n; k += LANES) {
        const vec place = lane_numbers() + (float)k, side = splat(SPUR_REACH - 1);
        const vec absent = relu(side - relu(place - 1.0f)) + relu(side - relu(n - 2.0f - place));
        vec sum = splat(0);
        UNROLL(8) for (int lag = 2; lag <= SPUR_REACH; lag++)
            sum += load(x + k - lag) + load(x + k + lag);
        store(to + k, sum / maximum(2.0f * side - absent, splat(1)));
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
 * noise of every bin, and a part of it would pass for channel. Returns the share of the cells that
 * the rest of the noise fills, in effect: 1 if it is even. */
OUTLINE float without_spurs(workspace *w, rows z, int combs, int n, rows to) {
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
    if (n < CELLS_TO_SURVEY) return 1;
    const cplx turn = phasor(turns_of(summed(sum)));
    const float signal = root_of(squared(summed(sum))) / n; /* its mean power in all rows */
    for (int k = 0; k < n; k += LANES) {
        vec power = splat(0);
        for (int r = 0; r < count; r++)
            power += powers(minus(get(z, r, k), predicted(z, r, k, n, turn)));
        store(missed + k, power);
    }
    beside(missed, n, usual);
    const float ratio = MAX(SPUR_RATIO, 2 * by_chance((float)combs, DEVIATIONS));
    for (int k = 0; k < n; k += LANES) {
        const vec x = load(missed + k), place = lane_numbers() + (float)k;
        /* At the band's edge, a steep channel is missed too: there a spur must also be strong. */
        const ivec inside = (place > 0.0f) & (place < n - 1.0f);
        const ivec spur = (x > ratio * load(usual + k)) & (x >= load(missed + k - 1)) &
                          (x >= load(missed + k + 1)) & (inside | (x > signal));
        if (!any_lane(spur)) continue;
        for (int r = 0; r < count; r++) {
            const cvec own = get(z, r, k), guess = predicted(z, r, k, n, turn);
            put(to, r, k, pair(choose(spur, guess.re, own.re), choose(spur, guess.im, own.im)));
        }
    }
    for (int k = 0; k < n; k += LANES) {
        const vec x = load(missed + k), most = ratio * load(usual + k);
        store(missed + k, choose(x < most, x, most));
    }
    beside(missed, n, usual);
    const float total = row_sum(missed, n) + 1e-30f;
    vec overlap = splat(0);
    for (int k = 0; k < n; k += LANES)
        overlap += (load(missed + k) * (1 / total)) * (load(usual + k) * (1 / total));
    return 1 / MAX(n * lane_sum(overlap), 1);
}
