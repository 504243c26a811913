/* Whether the sample of noise may be a channel's late paths, as in noise/long_channels.py. */

/* Of each instant with the one that is most like it, on average. */
static float coherence_of(workspace *w, const set_pilots *set, rows e, int n) {
    const int times = set->times;
    cplx *products = w->square[0];
    float sum = 0;
    gram(e, 1, times, set->combs / times * w->array.antennas, held_line(w), n, products);
    for (int i = 0; i < times; i++) {
        float most = 0;
        for (int j = 0; j < times; j++) {
            const float sizes =
                root_of(products[i * times + i].re) * root_of(products[j * times + j].re);
            if (j != i)
                most = MAX(most, squared(scaled(products[i * times + j], 1 / MAX(sizes, 1e-30f))));
        }
        sum += root_of(most);
    }
    return sum / times;
}

/* The power of every `step`th of some rows, summed at each delay: its peak over its mean. */
static float peak_over_mean(workspace *w, rows x, int count, int step, int n) {
    const fft_plan plan = plan_fft((int)(PADDING * n));
    const rows spectrum = spare_lines(w, plan.length);
    float *power = line_of(w, 0);
    vec peak = splat(0);
    clear(power, plan.length);
    for (int r = 0; r < count; r++) {
        to_spectra(&w->fft, plan, from_row(x, r * step), 1, n, spectrum);
        for (int k = 0; k < plan.length; k += LANES)
            store(power + k, load(power + k) + powers(get(spectrum, 0, k)));
    }
    for (int k = 0; k < plan.length; k += LANES) peak = maximum(peak, load(power + k));
    return lane_maximum(peak) * plan.length / MAX(row_sum(power, plan.length), 1e-30f);
}

/* Late paths stand out at one delay, or are stronger on one side of the centre. */
static int is_flat_in_delay(workspace *w, const set_pilots *set, const separated *sample, int n) {
    const int beams = beams_of(w), cells = w->held.cells;
    const float share = (float)sample->kept / sample->length;
    const rows sums = rows_in(w->clean, n), x = rows_in(w->spare[1], n);
    float tilt = 0;
    for (int p = 0; p < set->combs; p++)
        add_up_beams(w, from_row(sample->noise, p * w->array.antennas), n,
                     from_row(sums, p * beams));
    decorrelate(w, sums, set->combs, n, x);
    end_rows(x, set->combs * beams, n);
    const float peak = peak_over_mean(w, from_row(x, beams - 1), set->combs, beams, n);
    for (int b = 0; b < beams; b++) {
        cvec turn = zeros();
        vec power = splat(1e-30f);
        for (int r = b; r < set->combs * beams; r += beams)
            for (int k = 0; k < n; k += LANES) {
                turn = plus_product(turn, get(x, r, k + 1), conjugates(get(x, r, k)));
                power += powers(get(x, r, k));
            }
        tilt += product(summed(turn), phasor(sample->centre)).im / lane_sum(power);
    }
    const float terms = share * set->combs * cells / set->times; /* all may hold the same */
    return sample->kept && peak * share <= log_of(share * cells) + DEVIATIONS &&
           tilt * tilt * 2 * terms / TRIAL_BEAMS < FLAT_TILT * FLAT_TILT;
}

/* The mean power of a pilot, with each antenna and comb over its level. */
static float levelled_power(workspace *w, const set_pilots *set, const noise_model *noise, int n) {
    const int size = w->array.antennas;
    float sum = 0;
    for (int r = 0; r < set->combs * size; r++)
        sum += energy_of(from_row(set->z, r), 1, held_line(w), n) /
               (noise->combs[r / size] * noise->antennas[r % size]);
    return MAX(sum / (set->combs * w->array.live * w->held.cells), 1e-30f);
}

/* Whether pilots of this SNR are louder than their noise: by `deviations` in all, or at one delay. */
static int has_signal(workspace *w, const set_pilots *set, float share, float snr, int n,
                      float deviations) {
    const float count = (float)set->combs * w->array.live, entries = count * w->held.cells;
    if (share == 0) return 0;
    const float highest = 1 / MAX(by_chance(splat(share * entries), -DEVIATIONS)[0], 1e-4f);
    const float peak = peak_over_mean(w, set->z, set->combs * w->array.antennas, 1, n);
    const float chance = by_chance(splat((1 - share) * entries), deviations)[0];
    return snr > share + (1 - share) * highest * chance ||
           snr * peak > highest * by_chance(splat(count), DEVIATIONS + 1)[0];
}

/* Keeps of the noise what is sure to be no channel, and gives doubtful spurs back to z. */
OUTLINE void without_late_paths(workspace *w, const pilot_set *layout, const set_pilots *set,
                                separated *sample, float known, noise_model *noise) {
    const int n = layout->cells, length = sample->length, times = set->times;
    const int pilots = w->held.cells * layout->size / layout->layers;
    const int few = (times > 1 ? length : MIN(pilots, length * layout->size)) < SHORTEST_RUN;
    const int several = times > 1 && length > 1, comb = layout->period > layout->size && length > 1;

    /* There is nothing to doubt in noise that is as it was given, or that does not last. */
    const int white = !is_coloured(noise) && has_level_antennas(w, noise);
    int settled = white && noise->floor <= known;
    if (settled && !few) return;
    const float coherence = several ? coherence_of(w, set, sample->noise, n) : 0;
    const int fleeting = several && pilots >= FEWEST_PILOTS && coherence < LASTING;
    settled |= fleeting && (comb || !known);
    if (settled && !few) return;

    const int flat = is_flat_in_delay(w, set, sample, n),
              mostly = flat && noise->share > FLAT_SHARE;
    const float total = noise->floor * mean_total(w, noise),
                received = levelled_power(w, set, noise, n);
    float levelled = 1, floor = noise->floor;
    for (int i = 0; i < noise->directions; i++) levelled += (noise->gains[i] - 1) / w->array.live;
    const float power = noise->floor * levelled / received;
    /* Where every element is a pilot, the channel itself may be new on each symbol. */
    if (fleeting && !settled) settled = has_signal(w, set, noise->share, 1 / power, n, DEVIATIONS);
    int is_noise, signal;
    if (several) {
        is_noise = mostly && comb && pilots >= SHORTEST_RUN, signal = 1;
        floor = MIN(floor, total * MAX(1 - coherence, 1e-6f));
    } else if (comb) {
        is_noise = mostly || (power > LATE_SHARE && noise->share > FEW_MODES);
        signal = pilots >= FEWEST_PILOTS;
    } else {
        signal = has_signal(w, set, noise->share, 1 / power, n, 1);
        is_noise = mostly && signal && !(white && known);
        signal |= noise->directions && 2 * noise->directions < w->array.live;
        if (noise->share == 0) floor = MAX(floor, received);
    }
    signal |= settled;
    const int strong = power > FAINT_LATE_SHARE,
              notable = total > NOTABLE * (known ? known : noise->floor);
    const int plain = flat && signal && noise->share > FEW_MODES && !notable && !few;
    const int if_channel = known ? notable && few : !plain;
    noise->ambiguous =
        (is_noise && !few ? notable && strong && !comb : if_channel) && (times == 1 || few);
    if (!signal && !known) noise->caution = LEAN_TO_LS;
    if (sample->has_spurs && (!signal || few)) {
        add_rows(sample->spurs, set->combs * w->array.antennas, n, 1, set->z);
        sample->has_spurs = 0;
    }
    if (((is_noise && strong) || settled) && !few) return;
    noise->floor = known ? known : MAX(floor, ROUNDING);
    make_white(noise);
}
