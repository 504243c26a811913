/* Serves slots from stdin, in buffers of exactly the sizes that the caller names.
 * In: a slot, the bytes in y, the sequence, h and `ignored`, then those four.
 * Out: the code, h and the report. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "chest.h"

int main(void) {
    /* Misaligned, and full of NaN, so that reading what no step wrote shows. */
    char *work = (char *)memset(malloc(CHEST_WORK_BYTES + 1), 255, CHEST_WORK_BYTES + 1) + 1;
    chest_report *report = (chest_report *)malloc(sizeof *report);
    chest_slot slot;
    void *buffers[4];
    int sizes[4];
    memset(&slot, 0, sizeof slot);
    if (chest_estimate(&slot, work, (float *)report, work, 0, work) != CHEST_BAD_POINTER) return 1;
    chest_init(work);
    if (chest_estimate(&slot, 0, (float *)report, work, 0, work) != CHEST_BAD_POINTER) return 1;
    while (fread(&slot, sizeof slot, 1, stdin) && fread(sizes, sizeof sizes, 1, stdin)) {
        for (int i = 0; i < 4; i++) {
            buffers[i] = sizes[i] ? malloc(sizes[i]) : 0;
            if (sizes[i] && !fread(buffers[i], sizes[i], 1, stdin)) return 1;
        }
        slot.ignored = (const unsigned char *)buffers[3];
        memset(report, 0, sizeof *report);
        const int code =
            chest_estimate(&slot, buffers[0], (float *)buffers[1], buffers[2], report, work);
        fwrite(&code, sizeof code, 1, stdout);
        fwrite(buffers[2], 1, sizes[2], stdout);
        fwrite(report, sizeof *report, 1, stdout);
        for (int i = 0; i < 4; i++) free(buffers[i]);
    }
}
