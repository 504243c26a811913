/* A band of delays, fitted by likelihood as in band.py. Candidates lie along the
 * lanes. Their positions change with every call, so each is factorised instead of tabulated.
 */

#define RESOLUTION 1e-5f /* of the power: the least floor that single precision can solve for */
/* Once a floor lies above the weakest eigenvalues, each higher one fits worse. So the search ends
 * at a floor that is this many nats behind. */
#define HOPELESS 0.6f
#define FIT_NODES (2 * FIT_CELLS)

/* r(lag) = [power sinc(width lag) / (1 + 2 pi j tail lag) + floor triangle(lag / step)]
 *          exp(2 pi j centre lag) */
typedef struct {
    float power, centre, width, tail, floor, step;
} band;

/* r(0), r(1), ... Recurrences in double precision take the place of a sine for each lag. */
OUTLINE void correlations(const band *b, int count, float *re, float *im, int stride) {
    const double turn = 2 * PI * b->centre, angle = PI * b->width;
    const double turn_re = __builtin_cos(turn), turn_im = __builtin_sin(turn);
    const double twice_cosine = 2 * __builtin_cos(angle);
    double sine = 0, last = -__builtin_sin(angle), phase_re = 1, phase_im = 0;
    for (int i = 0; i < count; i++) {
        const double lean = 2 * PI * b->tail * i, triangle = 1 - i / b->step;
        const double flat =
            i && angle > 0 ? b->power * sine / (angle * i * (1 + lean * lean)) : b->power;
        const double x = flat + b->floor * MAX(triangle, 0), y = -flat * lean;
        re[i * stride] = (float)(x * phase_re - y * phase_im);
        im[i * stride] = (float)(x * phase_im + y * phase_re);
        const double next = twice_cosine * sine - last;
        const double turned_re = phase_re * turn_re - phase_im * turn_im;
        last = sine, sine = next;
        phase_im = phase_re * turn_im + phase_im * turn_re, phase_re = turned_re;
    }
}

/* DELAY_SHAPES is (4, count): scale, centre, width and tail. The table is (lags, 2, count). */
static void tabulate_bands(float *table) {
    const int count = DELAY_SHAPE_COUNT;
    for (int i = 0; i < count; i++) {
        const float *shape = DELAY_SHAPES + i;
        const band b = {1, shape[count], shape[2 * count], shape[3 * count], 0, 1};
        correlations(&b, DELAY_LAGS, table + i, table + count + i, 2 * count);
    }
}

INLINE int least_gap(const int *places, int n) {
    int least = places[1] - places[0];
    for (int i = 2; i < n; i++) least = MIN(least, places[i] - places[i - 1]);
    return least;
}

/* Turns per unit of `places`. The nearest neighbours fix it without ambiguity, and all refine it,
 * each pair by its gap, and by the inverse of its `floors` if they are given. */
OUTLINE float mean_frequency(const cplx *covariance, const int *places, int n,
                             const float *floors) {
    const int nearest = least_gap(places, n);
    cplx sum = number(0, 0);
    for (int i = 1; i < n; i++)
        if (places[i] - places[i - 1] == nearest) sum = added(sum, covariance[i * n + i - 1]);
    const float coarse = turns_of(sum) / nearest;
    float rest = 0, total = 0;
    for (int i = 1; i < n; i++) {
        const int gap = places[i] - places[i - 1];
        const float weight = floors ? gap / (floors[i] + floors[i - 1]) : (float)gap;
        rest += weight * turns_of(product(covariance[i * n + i - 1], phasor(-coarse * gap)));
        total += weight * gap;
    }
    return coarse + rest / total;
}

/* The mean frequency per unit of `places`, as far as noise does not explain it. */
static float trusted_centre(const cplx *covariance, const int *places, int n, float power,
                            float least) {
    const int span = places[n - 1] - places[0];
    const float centre = mean_frequency(covariance, places, n, 0);
    const float radians = (float)(2 * PI) * centre * span, change = power * radians * radians;
    return centre * change / (change + DOUBTED_TURN * least);
}

/* n log(tr(R^-1 C) / n) + log det R for a vector of candidates R, with C = B B^H for a lower
 * triangle B. `level` gets the best factor on R. */
INLINE vec misfit(const float *table, int count, const int *places, int n, float floor,
                  const cplx *triangle, vec *level) {
    cvec r[FIT_NODES * FIT_NODES];
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < i; j++) {
            const float *at = table + 2 * count * (places[i] - places[j]);
            r[i * n + j] = pair(load(at), load(at + count));
        }
        r[i * n + i] = pair(splat(1 + floor), splat(0));
    }
    factorise(r, n, floor / 2);
    vec trace = splat(0), cost = splat(0), inverses = splat(1);
    for (int j = 0; j < n; j++) {
        cvec column[FIT_NODES];
        for (int i = j; i < n; i++) column[i] = spread(triangle[i * n + j]);
        trace += substitute(r, n, j, column);
        inverses *= r[j * n + j].re;
        if (j % 4 == 3 || j == n - 1) cost -= logarithm(inverses), inverses = splat(1);
    }
    *level = trace * (1.0f / n);
    return cost + (float)n * logarithm(*level);
}

/* The usual size gets loops of its own. */
OUTLINE vec any_misfit(const float *table, int count, const int *places, int n, float floor,
                       const cplx *triangle, vec *level) {
    if (n == FIT_CELLS) return misfit(table, count, places, FIT_CELLS, floor, triangle, level);
    return misfit(table, count, places, n, floor, triangle, level);
}

INLINE int lowest_lane(vec x) {
    int lane = 0;
    for (int i = 1; i < LANES; i++) lane = x[i] < x[lane] ? i : lane;
    return lane;
}

/* The likeliest band for a covariance (n, n) at `places`. Changes
 * below `least` are not trusted, and no scale above `widest` is tried. */
OUTLINE band fit_band(workspace *w, const cplx *covariance, const int *places,
                      int n, float least, float widest) {
    float power = least = MAX(least, 1e-20f);
    for (int i = 0; i < n; i++) power += covariance[i * n + i].re / n;
    least = MAX(least, RESOLUTION * power);
    band best = {power, 0, 0, 0, RESOLUTION * power, 1};
    if (n == 1) return best;
    const float centre = trusted_centre(covariance, places, n, power, least);
    cplx turns[FIT_NODES], triangle[FIT_NODES * FIT_NODES];
    cvec *r = w->matrices;
    for (int i = 0; i < n; i++) {
        turns[i] = phasor(-centre * (places[i] - places[0]));
        for (int j = 0; j <= i; j++)
            r[i * n + j] = spread(product(scaled(covariance[i * n + j], 1 / power),
                                          product(turns[i], conjugate(turns[j]))));
        r[i * n + i].re += least / power;
    }
    factorise(r, n, least / power);
    for (int j = 0; j < n; j++) {
        const float size = 1 / root_of(r[j * n + j].re[0]);
        for (int i = j; i < n; i++)
            triangle[i * n + j] = i == j ? number(size, 0) : scaled(in_lane(r[i * n + j], 0), size);
    }

    const float rise = __builtin_powf(HIGHEST_FLOOR * power / least, 1.0f / (FLOORS - 1));
    vec costs = splat(1e30f), levels = splat(1), floors = splat(1), numbers = splat(0);
    float floor = least / power;
    for (int f = 0; f < FLOORS; f++, floor *= rise) {
        vec lowest = splat(1e30f);
        for (int k = 0; k < DELAY_SHAPE_COUNT; k += LANES) {
            const ivec tried = load(DELAY_SHAPES + k) <= widest;
            if (!any_lane(tried)) continue;
            vec level;
            vec cost = any_misfit(w->delay_correlations + k, DELAY_SHAPE_COUNT, places, n, floor,
                                  triangle, &level);
            if (f > 0 && f < FLOORS - 1) cost += FLOOR_PENALTY;
            cost = choose(tried, cost, splat(1e30f));
            const ivec better = cost < costs;
            costs = choose(better, cost, costs);
            levels = choose(better, level, levels);
            floors = choose(better, splat(floor), floors);
            numbers = choose(better, lane_numbers() + (float)k, numbers);
            lowest = choose(cost < lowest, cost, lowest);
        }
        if (lowest[lowest_lane(lowest)] > costs[lowest_lane(costs)] + HOPELESS) break;
    }
    const int lane = lowest_lane(costs);
    const float *shape = DELAY_SHAPES + (int)numbers[lane];
    best.power = power * levels[lane];
    best.centre = centre + shape[DELAY_SHAPE_COUNT];
    best.width = shape[2 * DELAY_SHAPE_COUNT];
    best.tail = shape[3 * DELAY_SHAPE_COUNT];
    best.floor = best.power * floors[lane];
    best.step = least_gap(places, n);
    return best;
}
