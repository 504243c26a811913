/* What Python calls: many samples, with any pattern that patterns.py recognises.
 *
 * This follows an export with the prefix `net`, and is no part of it.
 */

typedef struct {
    workspace work;
    net_report report;
} batch_memory;

/* Dense arrays with an entry for each sample. Without a covariance, the last three are unused. */
typedef struct {
    float *h;
    unsigned *doubts;
    float *variance; /* (U, 14) */
    float *noise_var, *covariance, *offsets; /* the last: (2, U), delays and frequency offsets */
} batch_results;

static void read_pattern(const int *numbers, grid_layout *grid) {
    grid->subcarriers = numbers[0];
    grid->first_symbol = 0;
    grid->end_symbol = numbers[1];
    grid->written = (1u << numbers[1]) - 1;
    grid->h_symbol = numbers[0];
    grid->h_layer = numbers[1] * grid->h_symbol;
    grid->h_antenna = numbers[2] * grid->h_layer;
    grid->y_format = grid->h_format = NET_FLOAT;
    grid->present = ALL_ANTENNAS; /* one that holds only zeros is left out by itself */
    find_instants(numbers[3], numbers[4], grid);
    grid->sets = numbers[5];
    for (int j = 0; j < grid->sets; j++) {
        const int *x = numbers + 6 + 7 * j, size = x[5] == x[6] ? 1 : 2;
        const pilot_set set = {x[0], {x[1], x[2]}, x[3], x[4], size, {x[5], x[6]}, 1, 1, j};
        grid->set[j] = set;
    }
}

__attribute__((visibility("default"))) long batch_bytes(void) { return sizeof(batch_memory) + 64; }

/* `memory` has batch_bytes, and net_init has seen it. `strides` are y's, in complex entries, for
 * samples, antennas and symbols. Returns the number of samples that were done. */
__attribute__((visibility("default"))) long
estimate_batch(void *memory, const int *pattern, const unsigned char *ignored,
               const float *sequences, const float *y, const long *strides, const float *noise_var,
               long samples, const batch_results *to) {
    batch_memory *m = (batch_memory *)aligned_workspace(memory);
    const net_report *report = &m->report;
    const int layers = pattern[2];
    const int covariances = (pattern[0] + BLOCK - 1) / BLOCK * 2 * NET_BS * NET_BS;
    grid_layout grid;
    read_pattern(pattern, &grid);
    grid.ignored = ignored;
    grid.with_covariance = to->covariance != 0;
    grid.y_antenna = strides[1];
    grid.y_symbol = strides[2];
    for (long i = 0; i < samples; i++) {
        if (estimate_without_denormals(&m->work, &grid, noise_var[i], y + 2 * i * strides[0],
                                       sequences, to->h + 2 * i * NET_BS * grid.h_antenna,
                                       &m->report))
            return i;
        to->doubts[i] = report->doubts;
        copy(to->variance + i * layers * SLOT_SYMBOLS, (const float *)report->variance,
             layers * SLOT_SYMBOLS);
        if (!to->covariance) continue;
        to->noise_var[i] = report->noise_var;
        copy(to->covariance + i * covariances, (const float *)report->covariance, covariances);
        copy(to->offsets + 2 * i * layers, report->delay, layers);
        copy(to->offsets + (2 * i + 1) * layers, report->frequency_offset, layers);
    }
    return samples;
}
