/* Serves slots from stdin, in buffers of exactly the sizes that the caller names.
 * In: a slot, the floats in y, the sequence and h, then those three. Out: the code, h, report. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "chest.h"

int main(void) {
    /* Misaligned, and full of NaN, so that reading what no step wrote shows. */
    char *work = (char *)memset(malloc(CHEST_WORK_BYTES + 1), 255, CHEST_WORK_BYTES + 1) + 1;
    chest_report *report = (chest_report *)malloc(sizeof *report);
    chest_slot slot = {1, 4, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0};
    float *buffers[3] = {(float *)work, (float *)work, (float *)work};
    int sizes[3];
    if (chest_estimate(&slot, buffers[0], buffers[1], buffers[2], 0, work) != CHEST_BAD_POINTER)
        return 1;
    chest_init(work);
    if (chest_estimate(&slot, 0, buffers[1], buffers[2], 0, work) != CHEST_BAD_POINTER) return 1;
    while (fread(&slot, sizeof slot, 1, stdin) && fread(sizes, sizeof sizes, 1, stdin)) {
        for (int i = 0; i < 3; i++) {
            buffers[i] = (float *)malloc(sizeof(float) * sizes[i]);
            if (!fread(buffers[i], sizeof(float) * sizes[i], 1, stdin)) return 1;
        }
        memset(report, 0, sizeof *report);
        const int code = chest_estimate(&slot, buffers[0], buffers[1], buffers[2], report, work);
        fwrite(&code, sizeof code, 1, stdout);
        fwrite(buffers[2], sizeof(float), sizes[2], stdout);
        fwrite(report, sizeof *report, 1, stdout);
        for (int i = 0; i < 3; i++) free(buffers[i]);
    }
}
