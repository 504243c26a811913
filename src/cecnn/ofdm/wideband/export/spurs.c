/* Spurs and impulses, as in noise/spurs.py, and with them all of its `separate`. */

#define SUSPECT 0.7f /* of the threshold: from here on, a pilot's own run is looked at */
#define NOTABLE_SPURS 0.05f /* of the sample's energy: less needs no new fit */

/* The parts of a set's pilots that are no channel. */
typedef struct {
    rows noise, spurs;                /* the latter only if it `has_spurs` */
    int has_spurs;
    float shares[PADDED(MOST_COMBS)]; /* of each comb: the sum of Q's diagonal */
    int length, kept;                 /* L, and the modes of it that hold noise */
    float centre;                     /* of the channel, in turns from cell to cell */
} separated;

/* Of Fisher's F. A test needs two modes. */
static float spur_threshold(const projector *q) {
    const float others = (float)(q->kept - 1);
    return others >= 1 ? others * (__builtin_powf(FALSE_ALARM, -1 / others) - 1) : 1e15f;
}

/* As `_spurs`, for the run at the start of x. Returns its worst pilot if that is a spur, or else
 * -1. The spur is `factor` times that entry of e. */
static int spur_in_run(workspace *w, const projector *q, float threshold, int length, rows x,
                       rows ramp, rows e, float *factor) {
    const int antennas = w->array.antennas;
    const run_place whole = {0, 0, (short)length};
    float power[RUN], received[RUN], most = 0, top_share = 0, along = 0;
    int worst = 0;
    project(w, q, length, &whole, 1, x, antennas, ramp, e);
    mean_power(e, antennas, length, power);
    for (int i = 0; i < length; i++) {
        const float explained = power[i] / MAX(q->shares[i], LEAST_NOISE_SHARE);
        if (explained > most) most = explained, worst = i;
        top_share = MAX(top_share, q->shares[i]);
    }
    const float share = MAX(q->shares[worst], LEAST_NOISE_SHARE);
    float rest = MAX(row_sum(power, length) - most, 1e-6f * most + 1e-20f) / MAX(q->kept - 1, 1);
    if (power[worst] <= threshold * rest) return -1;

    cplx parallel = number(0, 0);
    for (int s = 0; s < antennas; s++)
        parallel = added(parallel, product(entry(e, s, worst), conjugate(entry(x, s, worst))));
    mean_power(x, antennas, length, received);
    along = squared(scaled(parallel, 1.0f / antennas)) / (power[worst] * received[worst] + 1e-30f);
    rest += quantile_of(received, length, 0.5f) *
            __builtin_powf(along * MAX(1 - share / top_share, 0), EDGE_POWER);
    const float ratio = thresholded(splat(power[worst] / rest), splat(threshold))[0];
    *factor = (1 - 1 / ratio) / share;
    return ratio > 1 ? worst : -1;
}

/* Whether a run's central pilots come near the threshold, by the power of the sample of noise. */
INLINE int is_suspect(const projector *q, float threshold, int length, const run_place *run,
                      const float *power) {
    const float limit = SUSPECT * threshold * row_sum(power + run->start, length);
    ivec near = splat(0) > 0.0f;
    for (int k = run->first; k < run->end; k += LANES) {
        const vec share = load(q->shares + k - run->start);
        near |= within(load(power + k), k - run->first, run->end - run->first, 0) *
                    ((float)(q->kept - 1) * share + threshold) >
                limit * share;
    }
    return any_lane(near);
}

/* Moves up to one spur of each run from x to `spurs`. Returns their share of e's energy. */
static float remove_spurs(workspace *w, const sequence_plan *plan, rows x, rows ramp, rows e,
                          rows spurs, int *has_spurs) {
    const int antennas = w->array.antennas, length = plan->length;
    const projector *q[2] = {&w->noise.fitted, &w->noise.widest};
    const float thresholds[2] = {spur_threshold(q[0]), spur_threshold(q[1])};
    const rows own = rows_in(w->noise.one_run[0], RUN);
    float *power = line_of(w, 1), removed = 0, energy = 1e-30f;
    for (int first = 0; first < plan->count * antennas; first += antennas) {
        mean_power(from_row(e, first), antennas, plan->n, power);
        end_row(power, plan->n);
        energy += antennas * row_sum(power, plan->n);
        for (const run_place *run = w->noise.runs; run < w->noise.runs + plan->runs; run++) {
            /* Near an edge, a spur passes for a channel with many modes. So also try the fewest. */
            const int at_edge = run->first == run->start || run->end == run->start + length;
            if (!at_edge && !is_suspect(q[0], thresholds[0], length, run, power)) continue;
            for (int way = 0; way <= (q[1]->kept > q[0]->kept); way++) {
                float factor = 0;
                const int i = spur_in_run(w, q[way], thresholds[way], length,
                                          from_entry(from_row(x, first), run->start),
                                          from_entry(ramp, run->start), own, &factor);
                const int k = run->start + i;
                if (i < 0) continue;
                if (k < run->first || k >= run->end) break; /* another run sees it better */
                if (!*has_spurs) clear_rows(spurs, plan->count * antennas);
                *has_spurs = 1;
                for (int s = 0; s < antennas; s++) {
                    const cplx spur = scaled(entry(own, s, i), factor);
                    set_entry(x, first + s, k, added(entry(x, first + s, k), scaled(spur, -1)));
                    set_entry(spurs, first + s, k, added(entry(spurs, first + s, k), spur));
                    removed += squared(spur) * q[way]->shares[i];
                }
                break;
            }
        }
    }
    return removed / energy;
}

/* e = Q x, with zeros outside the runs. */
static void project_all(workspace *w, const sequence_plan *plan, rows x, rows ramp, rows e) {
    const int count = plan->count * w->array.antennas;
    if (w->held.cells * plan->members < plan->n) clear_rows(e, count);
    project(w, &w->noise.fitted, plan->length, w->noise.runs, plan->runs, x, count, ramp, e);
    end_rows(e, count, plan->n);
}

static float total_power(workspace *w, rows x, int count, int n) {
    mean_power(x, count, n, line_of(w, 2));
    return row_sum(line_of(w, 2), n);
}

/* A spur spoils the fit of Q, so the two take turns. Returns whether there are spurs. */
static int separate_sequences(workspace *w, sequence_plan *plan, rows x, rows e, rows spurs) {
    const int count = plan->count * w->array.antennas, n = plan->n;
    const rows ramp = rows_in(w->noise.ramp[0], n + 2 * RUN);
    int has_spurs = 0, round = 0;
    build_projector(w, plan->length, fewest_modes(plan->length), &w->noise.widest);
    for (;; round++) {
        fit_projection(w, plan, x, ramp);
        project_all(w, plan, x, ramp, e);
        if (round == ROUNDS || remove_spurs(w, plan, x, ramp, e, spurs, &has_spurs) < NOTABLE_SPURS)
            break;
    }
    if (!round) return has_spurs;
    /* A long channel can pass for a spur at the edge; to remove that adds noise. */
    const float without = total_power(w, e, count, n);
    add_rows(spurs, count, n, 1, x);
    project_all(w, plan, x, ramp, e);
    if (total_power(w, e, count, n) <= without) return 0;
    add_rows(spurs, count, n, -1, x);
    project_all(w, plan, x, ramp, e);
    return 1;
}

/* Copies between combs and sequences. */
OUTLINE void regroup(const workspace *w, const sequence_plan *plan, const pilot_set *set,
                     rows combs, rows sequences, int to_combs) {
    const int antennas = w->array.antennas, members = plan->members;
    for (int r = 0; r < plan->count * antennas; r++)
        for (int m = 0; m < members; m++) {
            const int row = comb_of(plan, set->size, r / antennas, m) * antennas + r % antennas;
            for (int k = 0; k < set->cells; k++)
                if (to_combs)
                    set_entry(combs, row, k, entry(sequences, r, k * members + m));
                else
                    set_entry(sequences, r, k * members + m, entry(combs, row, k));
        }
    if (to_combs) end_rows(combs, plan->count * members * antennas, set->cells);
    else end_rows(sequences, plan->count * antennas, plan->n);
}

/* Takes the spurs out of z. They stay in the third spare rows, and the noise is in the first. */
OUTLINE void separate(workspace *w, const grid_layout *grid, const pilot_set *set, rows z,
                      separated *found) {
    sequence_plan plan = plan_runs(w, grid, set);
    found->noise = rows_in(w->spare[0], set->cells);
    found->spurs = rows_in(w->spare[2], set->cells);
    if (plan.members == 1) {
        found->has_spurs = separate_sequences(w, &plan, z, found->noise, found->spurs);
    } else {
        const rows x = rows_in(w->spare[0], plan.n), e = rows_in(w->spare[1], plan.n);
        const rows spurs = rows_in(w->clean, plan.n);
        regroup(w, &plan, set, z, x, 0);
        found->has_spurs = separate_sequences(w, &plan, x, e, spurs);
        if (found->has_spurs) {
            regroup(w, &plan, set, z, x, 1);
            regroup(w, &plan, set, found->spurs, spurs, 1);
        }
        regroup(w, &plan, set, found->noise, e, 1);
    }
    float uses[RUN] = {0}; /* how often each place in a run is a pilot's own */
    for (const run_place *run = w->noise.runs; run < w->noise.runs + plan.runs; run++)
        UNROLL(8) for (int k = 0; k < RUN; k += LANES) {
            const vec place = lane_numbers() + (float)(k + run->start);
            store(uses + k, load(uses + k) + ones_where((place >= (float)run->first) &
                                                        (place < (float)run->end)));
        }
    clear(found->shares, PADDED(MOST_COMBS));
    for (int q = 0; q < plan.count; q++)
        for (int i = 0; i < plan.length; i++)
            found->shares[comb_of(&plan, set->size, q, i % plan.members)] +=
                uses[i] * w->noise.fitted.shares[i];
    found->length = plan.length, found->kept = w->noise.fitted.kept;
    found->centre = (float)(plan.centre * plan.joined) / CENTRES;
}
