/* Reads samples (noise_var, then y) from stdin, and writes each h to stdout. Every buffer has
 * exactly its size, and the work is misaligned and full of NaN. It compiles as C and as C++. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "net.h"

int main(void) {
    const size_t ys = 2 * NET_BS * NET_PILOTS, hs = 2 * NET_BS * NET_MS;
    float noise_var, *y = (float *)malloc(4 * ys), *h = (float *)malloc(4 * hs);
    float *work = (float *)malloc(4 * (NET_WORK_FLOATS + 1));
    while (fread(&noise_var, 4, 1, stdin) == 1 && fread(y, 4, ys, stdin) == ys) {
        memset(work + 1, 0xff, 4 * NET_WORK_FLOATS);
        net_estimate(y, noise_var, h, work + 1);
        fwrite(h, 4, hs, stdout);
    }
    free(y), free(h), free(work);
    return 0;
}
