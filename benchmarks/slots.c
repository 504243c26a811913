/* What a receiver does with an export: one slot, with its report and all symbols. */
#include <time.h>

#include "chest.h"

static char work[CHEST_WORK_BYTES];
static chest_report report;

void prepare(void) { chest_init(work); }

/* The seconds that it took, or -1 if the slot was refused. */
double timed_slot(int prbs, int layers, unsigned symbols, int bf16, int no_covariance,
                  const float *y, const float *sequence, float *h) {
    chest_slot slot = {
        .prbs = prbs, .dmrs_symbols = symbols, .dmrs_type = 1, .ports = (1u << layers) - 1};
#ifndef EARLIER_RELEASE
    slot.y_format = slot.h_format = bf16 ? CHEST_BF16 : CHEST_FLOAT;
    slot.no_covariance = no_covariance;
#endif
    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    const int status = chest_estimate(&slot, y, sequence, h, &report, work);
    clock_gettime(CLOCK_MONOTONIC, &end);
    return status ? -1 : (double)(end.tv_sec - start.tv_sec) + 1e-9 * (end.tv_nsec - start.tv_nsec);
}
