/* Written against the header of release 22002a8. Never change it: it must keep working. */
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

#include "chest.h"

enum { PRBS = 51, K = 12 * PRBS, S = CHEST_BS };
static float complex y[S][14][K], sequence[2][K], h[S][1][14][K];
static char work[CHEST_WORK_BYTES];
static chest_report report;
static float noise(void) { return 1.1f * rand() / (float)RAND_MAX - 0.55f; }
static float complex channel(int s, int k) { return cexpf(I * (0.9f * s - 0.0628f * k)); }

_Static_assert(CHEST_OK == 0 && CHEST_BAD_POINTER == 1 && CHEST_BAD_PRBS == 2 &&
                   CHEST_BAD_SYMBOLS == 3 && CHEST_BAD_PORTS == 4 && CHEST_BAD_STRIDES == 5 &&
                   CHEST_BAD_VALUES == 6 && CHEST_UNKNOWN_NOISE == 1 && CHEST_NO_SIGNAL == 2,
               "the codes keep their values");

int main(void) {
    const chest_slot slot = {.prbs = PRBS, .dmrs_symbols = 1 << 2 | 1 << 11, .dmrs_type = 1,
                             .ports = 1, .noise_var = 0, .first_symbol = 0, .symbols = 14,
                             .written = 1 << 7, .y_antenna_stride = 14 * K, .y_symbol_stride = K,
                             .h_antenna_stride = 14 * K, .h_layer_stride = 14 * K,
                             .h_symbol_stride = K};
    for (int v = 0; v < 2; v++)
        for (int k = 0; k < K; k++) {
            sequence[v][k] = cpowf(I, rand() % 4);
            for (int s = 0; s < S; s++)
                y[s][2 + 9 * v][k] = channel(s, k) * sequence[v][k] + noise() + I * noise();
        }
    chest_init(work);
    if (chest_estimate(&slot, (float *)y, (float *)sequence, (float *)h, &report, work)) return 1;
    if (report.doubts || report.power[0] < 0.9f || report.variance[0][7] > 0.01f ||
        report.frequency_offset[0] > 0.001f || report.covariance[50][3][3][0] < 0.15f)
        return 2;
    float error = 0;
    for (int k = 0; k < K; k++) error += cabsf(cpowf(h[0][0][7][k] - channel(0, k), 2)) / K;
    printf("%f %f %f\n", report.noise_var, error, report.delay[0]);
}
