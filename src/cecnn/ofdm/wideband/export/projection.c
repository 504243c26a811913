/* Noise without channel, as in noise/projection.py, on the sequences of runs.c. */

#define TRIED_RUNS 4 /* torch tries eight, but they count as three there too */

INLINE int beams_of(const workspace *w) { return MIN(w->array.antennas, TRIAL_BEAMS); }

/* Rows (outer, S) -> (outer, beams), as `eigenbeams`: uncorrelated, and the strongest last. It
 * takes two steps, so that the first can pick its rows one by one. */
static void add_up_beams(workspace *w, rows x, int n, rows to) {
    for (int b = 0; b < beams_of(w); b++)
        for (int k = 0; k < n; k += LANES) {
            cvec sum = zeros();
            for (int s = b; s < w->array.antennas; s += TRIAL_BEAMS)
                sum = plus_product(sum, spread(w->noise.beam_phases[s]), get(x, s, k));
            put(to, b, k, either(lane_numbers() < (float)(n - k), sum, zeros()));
        }
}

static void decorrelate(workspace *w, rows x, int outer, int n, rows to) {
    const int beams = beams_of(w);
    float values[TRIAL_BEAMS], *ones = line_of(w, 0);
    cplx basis[TRIAL_BEAMS * TRIAL_BEAMS], adjoint[TRIAL_BEAMS * TRIAL_BEAMS];
    for (int k = 0; k < n; k += LANES) store(ones + k, splat(1));
    gram(x, outer, beams, 1, ones, n, basis);
    eigen(basis, beams, values, basis, w->columns);
    for (int i = 0; i < beams * beams; i++)
        adjoint[i] = conjugate(basis[i % beams * beams + i / beams]);
    mix_axis(adjoint, outer, beams, 1, x, to, n);
}

enum { CENTRE_VECTORS = CENTRES / LANES };
typedef vec mode_powers[TRIAL_BEAMS][RUN][CENTRE_VECTORS];

/* The power of one beam's run x in each mode, at each centre. */
static void try_centres(workspace *w, const sequence_plan *plan, rows x,
                        vec (*to)[CENTRE_VECTORS]) {
    enum { AT_ONCE = 2 * TILE_VECTORS };
    for (int c = 0; c < CENTRE_VECTORS; c++) {
        cvec turned_run[RUN];
        for (int i = 0; i < plan->length; i++)
            turned_run[i] = plus_product(zeros(), spread(entry(x, 0, i)),
                                         plan->members > 2 ? ramps_at(w, plan, i)[c]
                                             : w->noise.ramps[plan->joined - 1][i % CENTRES][c]);
        for (int first = 0; first < plan->length; first += AT_ONCE) {
            cvec sums[AT_ONCE];
            UNROLL(8) for (int k = 0; k < AT_ONCE; k++) sums[k] = zeros();
            for (int i = 0; i < plan->length; i++)
                UNROLL(8) for (int k = 0; k < AT_ONCE; k++)
                    sums[k] = plus(sums[k],
                        weighted(turned_run[i], splat(w->noise.modes[first + k][i])));
            UNROLL(8) for (int k = 0; k < AT_ONCE; k++) to[first + k][c] = powers(sums[k]);
        }
    }
}

/* Adds a run's mode powers over its own noise, so that a loud run counts no more. */
static void add_trial(workspace *w, const sequence_plan *plan, rows beams, mode_powers sums) {
    const int length = plan->length;
    mode_powers own;
    float level = 0, total = 0;
    for (int b = 0; b < beams_of(w); b++) {
        vec least = splat(1e30f);
        try_centres(w, plan, from_row(beams, b), own[b]);
        for (int c = 0; c < CENTRE_VECTORS; c++) {
            vec tail = splat(0);
            for (int k = length / 4; k < length; k++) tail += own[b][k][c];
            least = minimum(least, tail);
        }
        level -= lane_maximum(-least) / (length - length / 4);
        for (int k = 0; k < length; k++) total += own[b][k][0][0];
    }
    const float rounding = MODE_ROUNDING * total + 1e-30f, inverse = 1 / (level + rounding);
    for (int b = 0; b < beams_of(w); b++)
        for (int k = 0; k < length; k++)
            for (int c = 0; c < CENTRE_VECTORS; c++)
                sums[b][k][c] += (own[b][k][c] + rounding) * inverse;
}

INLINE int fewest_modes(int length) { return (int)(LEAST_CHANNEL * length + 0.99f); }

/* As `_description_length`. Sets the centre, and returns the number of channel modes. */
static int shortest_description(const workspace *w, sequence_plan *plan, mode_powers power,
                                int trials) {
    const int length = plan->length;
    const float worth = MIN((float)trials, RUN_WORTH);
    float best = 1e30f;
    int modes = length;
    for (int c = 0; c < CENTRE_VECTORS; c++) {
        vec tails[TRIAL_BEAMS], own = splat(0); /* the latter less the sum over all modes */
        vec lowest = splat(1e30f), firsts = splat(0), all = splat(0);
        for (int b = 0; b < beams_of(w); b++) tails[b] = splat(0);
        for (int first = length - 1; first >= 0; first--) {
            const float kept = (float)(length - first);
            vec floors = splat(0);
            for (int b = 0; b < beams_of(w); b++) {
                tails[b] += power[b][first][c];
                own -= rough_logarithm(power[b][first][c]);
                floors += rough_logarithm(tails[b] * (1 / kept));
            }
            all = -own;
            if (first < fewest_modes(length) || kept < LEAST_NOISE * length - 0.01f) continue;
            const vec cost = worth * (own + kept * floors) + (float)((1 + TRIAL_BEAMS) * first);
            firsts = choose(cost <= lowest, splat((float)first), firsts);
            lowest = minimum(lowest, cost);
        }
        lowest += worth * all;
        for (int lane = 0; lane < LANES; lane++)
            if (lowest[lane] < best)
                best = lowest[lane], modes = (int)firsts[lane], plan->centre = c * LANES + lane;
    }
    return modes;
}

OUTLINE void build_projector(const workspace *w, int length, int first, projector *q) {
    clear(q->shares, RUN + 16);
    q->kept = length - first;
    for (int i = 0; i < length; i++) {
        vec row[RUN / LANES];
        UNROLL(8) for (int j = 0; j < RUN / LANES; j++) row[j] = splat(0);
        for (int k = first; k < length; k++)
            UNROLL(8) for (int j = 0; j < RUN / LANES; j++)
                row[j] += w->noise.modes[k][i] * load(w->noise.modes[k] + j * LANES);
        UNROLL(8) for (int j = 0; j < RUN / LANES; j++) store(q->matrix[i] + j * LANES, row[j]);
        clear(q->matrix[i] + RUN, RUN);
        q->shares[i] = q->matrix[i][i];
    }
}

/* The likeliest central delay and number of channel modes. Leaves its ramp in the first row of
 * `ramp`, and its projector in the workspace. */
OUTLINE void fit_projection(workspace *w, sequence_plan *plan, rows x, rows ramp) {
    const int total = plan->count * plan->runs, trials = MIN(total, TRIED_RUNS),
              beams = beams_of(w);
    const rows sums = spare_lines(w, RUN), uncorrelated = from_row(sums, trials * beams);
    mode_powers power;
    __builtin_memset(power, 0, sizeof power);
    for (int t = 0; t < trials; t++) {
        const int run = trials > 1 ? (2 * t * (total - 1) + trials - 1) / (2 * (trials - 1)) : 0;
        const rows own = from_row(x, run / plan->runs * w->array.antennas);
        add_up_beams(w, from_entry(own, w->noise.runs[run % plan->runs].start),
                     plan->length, from_row(sums, t * beams));
    }
    decorrelate(w, sums, trials, plan->length, uncorrelated);
    for (int t = 0; t < trials; t++) add_trial(w, plan, from_row(uncorrelated, t * beams), power);
    build_projector(w, plan->length, shortest_description(w, plan, power, trials),
                    &w->noise.fitted);
    const int period = CENTRES * plan->members, c = plan->centre;
    for (int i = 0; i < MIN(period, PADDED(plan->n) + RUN); i++)
        set_entry(ramp, 0, i, in_lane(ramps_at(w, plan, i)[c / LANES], c % LANES));
    for (int i = period; i < PADDED(plan->n) + RUN; i += LANES)
        put(ramp, 0, i, get(ramp, 0, i % period));
}

/* Entries `first` to `end` of Q x for four rows that the ramp has turned, of which `count` are
 * stored. Places count from the run's start. */
INLINE void project_run(const projector *q, int length, rows x, int count, int first, int end,
                        rows ramp, rows to) {
    enum { WIDE = TILE_VECTORS / 2 }; /* vectors at once; their sums fill the registers */
    for (int k = first; k < end; k += WIDE * LANES) {
        cvec sums[WIDE][4];
        UNROLL(8) for (int r = 0; r < 4 * WIDE; r++) sums[r / 4][r % 4] = zeros();
        for (int i = 0; i < length; i++)
            UNROLL(2) for (int v = 0; v < WIDE; v++) {
                const vec column = load_once(q->matrix[i] + k + v * LANES);
                UNROLL(4) for (int r = 0; r < 4; r++)
                    sums[v][r] = plus(sums[v][r], weighted(spread(entry(x, r, i)), column));
            }
        UNROLL(2) for (int v = 0; v < WIDE; v++) {
            const cvec back = conjugates(get(ramp, 0, k + v * LANES));
            UNROLL(4) for (int r = 0; r < 4; r++)
                if (r < count && k + v * LANES < end)
                    put(to, r, k + v * LANES, plus_product(zeros(), sums[v][r], back));
        }
    }
}

/* to = Q x on some runs of `count` rows. It may spoil a vector beyond the last of them. */
OUTLINE void project(workspace *w, const projector *q, int length, const run_place *places,
                     int runs, rows x, int count, rows ramp, rows to) {
    const int n = places[runs - 1].start + length;
    const rows turned_rows = spare_lines(w, n);
    for (int first = 0; first < count; first += 4) {
        const int some = MIN(count - first, 4);
        for (int k = 0; k < n; k += LANES) {
            const cvec turn = get(ramp, 0, k);
            UNROLL(4) for (int r = 0; r < 4; r++)
                put(turned_rows, r, k,
                    plus_product(zeros(), get(x, first + MIN(r, some - 1), k), turn));
        }
        for (const run_place *run = places; run < places + runs; run++)
            project_run(q, length, from_entry(turned_rows, run->start), some,
                        run->first - run->start, run->end - run->start,
                        from_entry(ramp, run->start), from_entry(from_row(to, first), run->start));
    }
}
