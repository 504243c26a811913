/* What Python calls: many samples, in either precision, on several threads.
 *
 * This follows an export with the prefix `net`, and is no part of it.
 */

#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>

enum { Y_FLOATS = 2 * NET_BS * NET_PILOTS, H_FLOATS = 2 * NET_BS * NET_MS };
enum { DONE, BAD_INPUT, NO_MEMORY };

typedef struct {
    const void *y;
    const double *noise_var;
    void *h;
    int64_t samples, share; /* a thread takes `share` samples at a time */
    int noise_step, is_double;
    int64_t next; /* this and the status are atomic */
    int status;
} batch;

/* The estimate scales with the input. That brings any sample into the range of floats. */
static int rescaled(const batch *b, int64_t sample, double noise_var, float *work) {
    const double *y64 = (const double *)b->y + (b->is_double ? sample * Y_FLOATS : 0);
    const float *y32 = (const float *)b->y + sample * Y_FLOATS;
    float *y = work + NET_WORK_FLOATS, *h = y + Y_FLOATS;
    double scale = sqrt(noise_var);
    for (int i = 0; i < Y_FLOATS; i++) {
        const double size = fabs(b->is_double ? y64[i] : y32[i]);
        scale = size > scale ? size : scale;
    }
    const double inverse = 1 / scale;
    for (int i = 0; i < Y_FLOATS; i++) y[i] = (float)(inverse * (b->is_double ? y64[i] : y32[i]));
    net_estimate(y, (float)(noise_var * inverse * inverse), h, work);
    for (int i = 0; i < H_FLOATS; i++) {
        if (b->is_double)
            ((double *)b->h)[sample * H_FLOATS + i] = scale * h[i];
        else
            ((float *)b->h)[sample * H_FLOATS + i] = (float)(scale * h[i]);
    }
    return isnan(h[0]) ? BAD_INPUT : DONE;
}

static int one_sample(const batch *b, int64_t sample, float *work) {
    const double noise_var = b->noise_var[sample * b->noise_step];
    if (!(noise_var > 0 && isfinite(noise_var))) return BAD_INPUT;
    if (b->is_double || noise_var < 1e-36 || noise_var > 1e36)
        return rescaled(b, sample, noise_var, work);
    float *h = (float *)b->h + sample * H_FLOATS;
    net_estimate((const float *)b->y + sample * Y_FLOATS, (float)noise_var, h, work);
    return isnan(h[0]) ? BAD_INPUT : DONE;
}

static void *take_shares(void *argument) {
    batch *b = (batch *)argument;
    float *work = (float *)malloc(sizeof(float) * (NET_WORK_FLOATS + Y_FLOATS + H_FLOATS));
    if (!work) __atomic_store_n(&b->status, NO_MEMORY, __ATOMIC_RELAXED);
    while (work) {
        const int64_t first = __atomic_fetch_add(&b->next, b->share, __ATOMIC_RELAXED);
        if (first >= b->samples) break;
        for (int64_t i = first; i < first + b->share && i < b->samples; i++)
            if (one_sample(b, i, work)) __atomic_store_n(&b->status, BAD_INPUT, __ATOMIC_RELAXED);
    }
    free(work);
    return 0;
}

/* noise_step is 0 if all samples share noise_var[0], and else 1. No thread outlives the call,
 * so the process may fork. Where a thread cannot be started, the others do its work. */
__attribute__((visibility("default")))
int estimate_batch(const void *y, const double *noise_var, int noise_step, void *h,
                   int64_t samples, int is_double, int threads) {
    batch b = {y, noise_var, h, samples, samples / (16 * threads) + 1, noise_step, is_double, 0, 0};
    pthread_t others[threads];
    int started = 0;
    while (started < threads - 1 && !pthread_create(&others[started], 0, take_shares, &b))
        started++;
    take_shares(&b);
    while (started) pthread_join(others[--started], 0);
    return b.status;
}
