/* Cuts a set's pilots into runs, and finds their modes, as `runs_of` in noise/projection.py.
 *
 * Runs lie in sequences: rows (count, S) in which the pilots of `members` combs alternate. No run
 * spans an ignored cell.
 */

typedef struct {
    int count, members, n; /* sequences; and the combs and the entries of each */
    int joined;            /* 2 if a cell's pilots are members: they have one channel */
    int length, runs;      /* L, and the runs in each sequence */
    int centre;            /* the number of the fitted central delay */
} sequence_plan;

INLINE int comb_of(const sequence_plan *plan, int size, int sequence, int member) {
    if (plan->members == plan->joined) return sequence * plan->joined + member;
    return plan->joined == size ? member : member * size + sequence; /* across the symbols */
}

/* Turns entry i by each central delay. It repeats after CENTRES pilots of a symbol. */
INLINE const cvec *ramps_at(const workspace *w, const sequence_plan *plan, int i) {
    const int place = i / plan->members * plan->joined + i % plan->joined;
    return w->noise.ramps[plan->joined - 1][place % CENTRES];
}

static void fill_ramps(workspace *w) {
    for (int s = 0; s < ANTENNAS; s++) /* no null at any angle */
        w->noise.beam_phases[s] = number((float)__builtin_cos(s * s), (float)__builtin_sin(s * s));
    for (int i = 0; i < 2 * CENTRES; i++)
        for (int c = 0; c < CENTRES; c++) {
            const int paired = i / CENTRES, k = i % CENTRES;
            const float place = paired && k % 2 ? k - 1 + 2.0f / PAIR_PERIOD : (float)k;
            const cplx turn = phasor(place * (c < CENTRES / 2 ? c : c - CENTRES) / CENTRES);
            w->noise.ramps[paired][k][c / LANES].re[c % LANES] = turn.re;
            w->noise.ramps[paired][k][c / LANES].im[c % LANES] = turn.im;
        }
}

/* The modes of `length` pilots on one symbol, the strongest first: each its power, then its
 * entries. */
static const float *tabulated_modes(int length, int joined) {
    const float *table = joined == 2 ? PAIR_MODES : COMB_MODES;
    for (int shorter = joined; shorter < length; shorter += joined)
        table += shorter * (shorter + 1);
    return table;
}

/* Across the symbols, a mode is the product of one along frequency and one along time. */
static void find_modes(workspace *w, const grid_layout *grid, const sequence_plan *plan) {
    const int times = plan->members / plan->joined, width = plan->length / times;
    const float *table = tabulated_modes(width, plan->joined);
    float power[MOST_TIMES] = {1};
    cplx *in_time = w->square[0];
    for (int i = 0; i < times * times; i++) {
        const float lag = (grid->symbol[i / times] - grid->symbol[i % times]) / REACH_IN_SYMBOLS;
        in_time[i] = number(1 / (1 + lag * lag), 0);
    }
    clear(w->noise.modes[0], RUN * plan->length);
    for (int k = 0; k < width && times == 1; k++)
        copy(w->noise.modes[k], table + k * (width + 1) + 1, width);
    if (times == 1) return;
    eigen(in_time, times, power, in_time, w->columns);
    for (int k = 0; k < plan->length; k++) {
        const float *mode = table + k / times * (width + 1), own = mode[0] * power[k % times];
        int rank = 0;
        for (int j = 0; j < plan->length; j++) {
            const float other = table[j / times * (width + 1)] * power[j % times];
            rank += j < k ? other >= own : other > own;
        }
        for (int i = 0; i < plan->length; i++) {
            const int v = i % plan->members / plan->joined;
            const int place = i / plan->members * plan->joined + i % plan->joined;
            w->noise.modes[rank][i] = mode[1 + place] * in_time[v * times + k % times].re;
        }
    }
}

/* The longest run, in cells, that fits the segments of half of the pilots. */
static int cells_of_run(const coverage *held, int most) {
    for (int cells = most;; cells--) {
        int covered = 0;
        for (int i = 0; i < held->segments; i++)
            if (held->end[i] - held->start[i] >= cells) covered += held->end[i] - held->start[i];
        if (2 * covered >= held->cells) return cells;
    }
}

OUTLINE sequence_plan plan_runs(workspace *w, const grid_layout *grid, const pilot_set *set) {
    sequence_plan plan;
    const int in_pairs = set->period == PAIR_PERIOD && set->place[1] == set->place[0] + 1;
    plan.joined = set->size == 2 && set->layers == 1 && in_pairs ? 2 : 1;
    const int cells = cells_of_run(&w->held, RUN / plan.joined), width = cells * plan.joined;
    const int across = width < SHORTEST_RUN && width * grid->times <= RUN &&
                       set->cells * plan.joined * grid->times <= MOST_CELLS;
    plan.members = plan.joined * (across ? grid->times : 1);
    plan.count = grid->times * set->size / plan.members;
    plan.n = set->cells * plan.members;
    plan.length = cells * plan.members;
    plan.runs = plan.centre = 0;
    const int margin = OVERLAP * cells / RUN / 2 * plan.members;
    for (int i = 0; i < w->held.segments; i++) {
        const int low = w->held.start[i] * plan.members, high = w->held.end[i] * plan.members;
        for (int first = low; first < high && high - low >= plan.length;) {
            run_place *run = &w->noise.runs[plan.runs++];
            const int start = MIN(MAX(first - margin, low), high - plan.length);
            run->start = (short)start, run->first = (short)first;
            first = start + plan.length == high ? high : start + plan.length - margin;
            run->end = (short)first;
        }
    }
    find_modes(w, grid, &plan);
    return plan;
}
