/* What a receiver does with an export: one call after another, on a ring of a few buffers. */
#include "net.h"

void one_at_a_time(const float *y, const float *noise_var, int buffers, int calls) {
    static float h[2 * NET_BS * NET_MS], work[NET_WORK_FLOATS];
    for (int i = 0; i < calls; i++)
        net_estimate(y + i % buffers * 2 * NET_BS * NET_PILOTS, noise_var[i % buffers], h, work);
}
