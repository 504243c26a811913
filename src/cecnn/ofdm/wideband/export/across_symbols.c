/* The filter from a layer's instants to its symbols, as in across_symbols.py. Places and lags count
 * half symbols, since the middle of a pair lies between two. Its matrices need double precision. */

#define TIME_RESOLUTION 1e-6f /* of the power: what single precision leaves in a covariance */

static const double fading_widths[] = {WIDTHS}, step_rates[] = {RATES};
#define FADINGS ((int)(sizeof fading_widths / sizeof *fading_widths))
#define SHAPES (FADINGS + (int)(sizeof step_rates / sizeof *step_rates))
#define CENTRE_COUNT ((int)(sizeof BAND_CENTRES / sizeof *BAND_CENTRES))
#define LAGS (2 * SLOT_SYMBOLS)

typedef struct {
    double re, im;
} wide;

INLINE wide widened(double re, double im) {
    const wide x = {re, im};
    return x;
}

INLINE wide wide_conjugate(wide a) { return widened(a.re, -a.im); }
INLINE wide wide_phasor(double turns) {
    return widened(__builtin_cos(2 * PI * turns), __builtin_sin(2 * PI * turns));
}

/* sum + a b */
INLINE wide wide_product(wide sum, wide a, wide b) {
    return widened(sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re);
}

/* A positive definite matrix, in place, by Gauss and Jordan. Returns its determinant. */
static double invert(wide *a, int n) {
    double determinant = 1;
    for (int j = 0; j < n; j++) {
        const double inverse = 1 / a[j * n + j].re;
        determinant *= a[j * n + j].re;
        a[j * n + j] = widened(1, 0);
        for (int k = 0; k < n; k++)
            a[j * n + k] = widened(a[j * n + k].re * inverse, a[j * n + k].im * inverse);
        for (int i = 0; i < n; i++) {
            if (i == j) continue;
            const wide factor = widened(-a[i * n + j].re, -a[i * n + j].im);
            a[i * n + j] = widened(0, 0);
            for (int k = 0; k < n; k++)
                a[i * n + k] = wide_product(a[i * n + k], factor, a[j * n + k]);
        }
    }
    return determinant;
}

/* What a layer's V instants show. `design_time_filter` brings it to unit power. */
typedef struct {
    int count, place[MOST_TIMES];
    cplx covariance[MOST_TIMES * MOST_TIMES], error[MOST_TIMES * MOST_TIMES];
    float floor[MOST_TIMES]; /* the change from instant to instant that white noise alone causes */
    float lift;              /* by which interferers in the channel's direction raise that */
    float blocks;            /* resource blocks that hold pilots */
} instants;

typedef struct {
    cplx weights[SLOT_SYMBOLS][MOST_TIMES];
    float variance[SLOT_SYMBOLS];
} time_filter;

/* As `_steady_part`, for an offset in turns per symbol. Returns the rest of the trace, and in
 * `common` what a factor that all antennas and subcarriers share explains of it. */
static double unsteady_part(const instants *seen, double offset, double *common) {
    const int n = seen->count;
    wide steady[MOST_TIMES];
    double held = TIME_RESOLUTION, reach = 0, trace = 0;
    for (int i = 0; i < n; i++) steady[i] = wide_phasor(offset * seen->place[i] / 2);
    for (int i = 0; i < n; i++) {
        const cplx *line = seen->covariance + i * n;
        wide reached = widened(0, 0);
        for (int j = 0; j < n; j++)
            reached = wide_product(reached, widened(line[j].re, line[j].im), steady[j]);
        held += (reached.re * steady[i].re + reached.im * steady[i].im) / n;
        reach += (reached.re * reached.re + reached.im * reached.im) / n;
        trace += line[i].re;
    }
    *common = reach / held - held;
    return MAX(trace - held, 0);
}

/* As `_frequency_offset`. */
static double trusted_offset(const instants *seen) {
    const int n = seen->count;
    const double offset = 2 * mean_frequency(seen->covariance, seen->place, n, seen->floor);
    const double span = (seen->place[n - 1] - seen->place[0]) / 2.0;
    double precision = 0, common;
    for (int i = 0; i < n; i++) precision += 1.0 / seen->floor[i] / n;
    const double typical =
        seen->lift / precision + 2 * unsteady_part(seen, offset, &common) / (n - 1) / seen->blocks;
    const double chance = (CLEAR_OFFSET * typical / span + PHASE_NOISE * PHASE_NOISE) / span;
    const double ratio = chance / (4 * PI * PI * offset * offset + 1e-30);
    return offset / (1 + ratio * ratio * ratio * ratio);
}

static void shape_priors(const instants *seen, double offset, double *prior) {
    double common, change = unsteady_part(seen, offset, &common), sums[2] = {0, 0};
    for (int i = 0; i < seen->count; i++) change += seen->floor[i];
    common = MIN(MAX(common / change, 0), 1);
    const double abrupt =
        common * common / 2 + LEAST_ABRUPT + NARROW_ABRUPT / (seen->blocks * seen->blocks);
    for (int i = 0; i < SHAPES; i++) {
        const double width = i < FADINGS ? fading_widths[i] / USUAL_WIDTH : 0;
        prior[i] = 1 / (1 + (i < FADINGS ? width * width : step_rates[i - FADINGS] / USUAL_RATE));
        sums[i >= FADINGS] += prior[i];
    }
    for (int i = 0; i < SHAPES; i++)
        prior[i] *= i < FADINGS ? (1 - abrupt) / sums[0] : abrupt / sums[1];
}

/* Each shape's correlation, by recurrences. It is stretched where pilots are far away. */
static void tabulate_shapes(const grid_layout *grid, const instants *seen,
                            double (*shapes)[SHAPES]) {
    double distance = 0, twice_cosine[FADINGS], sine[FADINGS], last[FADINGS], per_angle[FADINGS];
    for (int t = grid->first_symbol; t < grid->end_symbol; t++) {
        int nearest = LAGS;
        for (int i = 0; i < seen->count; i++)
            nearest = MIN(nearest, __builtin_abs(2 * t - seen->place[i]));
        distance = MAX(distance, nearest / 2.0);
    }
    const double stretch = MAX(distance / USUAL_DISTANCE, 1) * MAX(distance / SLOT, 1);
    for (int i = 0; i < SHAPES; i++) {
        shapes[0][i] = 1;
        if (i >= FADINGS) {
            shapes[1][i] = __builtin_exp(-step_rates[i - FADINGS] / 2 / stretch);
            continue;
        }
        const double turns = fading_widths[i] / 4 / stretch;
        const wide step = wide_phasor(turns);
        twice_cosine[i] = 2 * step.re, sine[i] = step.im, last[i] = 0,
        per_angle[i] = 1 / (2 * PI * turns);
    }
    for (int lag = 1; lag < LAGS; lag++) {
        const double per_lag = 1.0 / lag;
        for (int i = 0; i < FADINGS; i++) {
            const double next = twice_cosine[i] * sine[i] - last[i];
            shapes[lag][i] = sine[i] * per_angle[i] * per_lag;
            last[i] = sine[i], sine[i] = next;
        }
        for (int i = FADINGS; i < SHAPES; i++) shapes[lag][i] = shapes[lag - 1][i] * shapes[1][i];
    }
}

/* r(0), r(1), ...: the mean over all centres and shapes, each by its posterior probability. */
static void mean_correlation(const grid_layout *grid, const instants *seen, double offset,
                             wide *r) {
    const int n = seen->count;
    double shapes[LAGS][SHAPES], prior[SHAPES], posterior[CENTRE_COUNT][SHAPES], total = 0;
    double centred[CENTRE_COUNT][MOST_TIMES * MOST_TIMES], chances[CENTRE_COUNT];
    wide turns[CENTRE_COUNT][LAGS], matrix[MOST_TIMES * MOST_TIMES];
    tabulate_shapes(grid, seen, shapes);
    shape_priors(seen, offset, prior);
    for (int c = 0; c < CENTRE_COUNT; c++) {
        const double centre = offset * BAND_CENTRES[c][0], size = centre / USUAL_WIDTH;
        const wide step = wide_phasor(centre / 2);
        chances[c] = BAND_CENTRES[c][1] / (1 + size * size);
        turns[c][0] = widened(1, 0);
        for (int lag = 1; lag < LAGS; lag++)
            turns[c][lag] = wide_product(widened(0, 0), turns[c][lag - 1], step);
        for (int i = 0; i < n; i++)
            for (int j = 0; j <= i; j++) {
                const wide turn = turns[c][seen->place[i] - seen->place[j]];
                const cplx x = seen->covariance[i * n + j];
                centred[c][i * n + j] = centred[c][j * n + i] =
                    x.re * turn.re + x.im * turn.im + (i == j ? seen->floor[i] : 0);
            }
    }
    for (int shape = 0; shape < SHAPES; shape++) {
        double scale = 1; /* keeps the determinant in range, whatever the floors are */
        for (int i = 0; i < n; i++) {
            for (int j = 0; j < n; j++)
                matrix[i * n + j] =
                    widened(shapes[__builtin_abs(seen->place[i] - seen->place[j])][shape], 0);
            matrix[i * n + i].re += seen->floor[i];
            scale *= 1 + seen->floor[i];
        }
        const double determinant = invert(matrix, n) / scale;
        for (int c = 0; c < CENTRE_COUNT; c++) {
            double fit = 0, cost = determinant, weight = prior[shape] * chances[c];
            for (int i = 0; i < n * n; i++) fit += centred[c][i] * matrix[i].re;
            for (int i = 0; i < n; i++) cost *= MAX(fit / n, 1e-3);
            for (int i = 0; i < FADING_SAMPLES; i++) weight /= cost;
            total += posterior[c][shape] = weight;
        }
    }
    for (int lag = 0; lag < LAGS; lag++) {
        double mixed[CENTRE_COUNT] = {0};
        for (int shape = 0; shape < SHAPES; shape++)
            for (int c = 0; c < CENTRE_COUNT; c++)
                mixed[c] += posterior[c][shape] * shapes[lag][shape];
        r[lag] = widened(0, 0);
        for (int c = 0; c < CENTRE_COUNT; c++)
            r[lag] = wide_product(r[lag], turns[c][lag], widened(mixed[c] * (1 / total), 0));
    }
}

/* The weights W = R(t, times) [R(times, times) + diag(floor)]^-1, and the variance of W h. */
OUTLINE void design_time_filter(const grid_layout *grid, instants *seen, time_filter *f) {
    const int n = seen->count, *place = seen->place;
    for (int t = 0; t < SLOT_SYMBOLS; t++)
        f->weights[t][0] = number(1, 0), f->variance[t] = seen->error[0].re;
    if (n == 1) return;
    float power = seen->floor[0], precision = 0;
    for (int i = 0; i < n; i++) power = MIN(power, seen->floor[i]);
    for (int i = 0; i < n; i++) power += seen->covariance[i * n + i].re / n;
    for (int i = 0; i < n * n; i++) seen->covariance[i] = scaled(seen->covariance[i], 1 / power);
    for (int i = 0; i < n; i++) {
        seen->floor[i] = MIN(seen->floor[i] / power, WIDEST_RATIO) + TIME_RESOLUTION;
        precision += 1 / seen->floor[i];
    }
    const double offset = trusted_offset(seen);
    wide table[2 * LAGS], *r = table + LAGS, inverse[MOST_TIMES * MOST_TIMES];
    mean_correlation(grid, seen, offset, r);
    for (int lag = 1; lag < LAGS; lag++) r[-lag] = wide_conjugate(r[lag]);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) inverse[i * n + j] = r[place[i] - place[j]];
        inverse[i * n + i].re += seen->floor[i];
    }
    invert(inverse, n);

    const int reach = MIN(place[n - 1] - place[0], 2 * EXTRAPOLATED);
    for (int t = 0; t < SLOT_SYMBOLS; t++) {
        const int near = MIN(MAX(2 * t, place[0] - reach), place[n - 1] + reach);
        /* The denoiser has shrunk h already, so its mean over the symbols must not shrink again. */
        const wide turn = near == 2 * t ? widened(1, 0) : wide_phasor(offset * (2 * t - near) / 2);
        const wide gain = wide_product(widened(0, 0), turn, widened(1 + 1.0 / precision, 0));
        wide weights[MOST_TIMES];
        double unexplained = 1, carried = 0;
        for (int i = 0; i < n; i++) {
            wide sum = widened(0, 0);
            for (int j = 0; j < n; j++)
                sum = wide_product(sum, inverse[i * n + j], r[place[j] - near]);
            weights[i] = wide_product(widened(0, 0), wide_conjugate(sum), gain);
            f->weights[t][i] = number((float)weights[i].re, (float)weights[i].im);
        }
        for (int i = 0; i < n; i++) {
            wide missed = wide_product(widened(0, 0), r[place[i] - 2 * t], widened(-2, 0)),
                 error = widened(0, 0);
            for (int j = 0; j < n; j++) {
                const cplx own = seen->error[i * n + j];
                missed = wide_product(missed, r[place[i] - place[j]], wide_conjugate(weights[j]));
                error = wide_product(error, widened(own.re, own.im), wide_conjugate(weights[j]));
            }
            unexplained += wide_product(widened(0, 0), weights[i], missed).re;
            carried += wide_product(widened(0, 0), weights[i], error).re;
        }
        f->variance[t] = (float)(MAX(carried, 0) + MAX(unexplained, 0) * power);
    }
}
