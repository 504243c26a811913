/* Written by cecnn export: estimates the channel of a 5G slot from its DMRS.
 *
 * The antennas are $groups group(s) of $rows row(s) and $columns column(s), in that order. Complex
 * arrays are row-major, with real and imaginary parts interleaved.
 */
#ifndef CECNN_${prefix}_H
#define CECNN_${prefix}_H

#define ${PREFIX}_BS $bs /* S */
#define ${PREFIX}_WORK_BYTES $work

#ifdef __cplusplus
extern "C" {
#endif

/* What ${prefix}_estimate returns. After an error, h and the report are untouched. */
enum {
    ${PREFIX}_OK,
    ${PREFIX}_BAD_POINTER, /* one is null, or ${prefix}_init has not seen `work` at this address */
    ${PREFIX}_BAD_PRBS,
    ${PREFIX}_BAD_SYMBOLS, /* the range, the DMRS symbols or the mask; see ${prefix}_slot */
    ${PREFIX}_BAD_PORTS,   /* the type or a port does not exist, or a port needs double symbols */
    ${PREFIX}_BAD_STRIDES, /* one is negative, or shorter than a row */
    ${PREFIX}_BAD_VALUES,  /* NaN or infinity at a pilot, a zero in the sequence, or noise_var */
    ${PREFIX}_BAD_FORMAT,  /* y_format or h_format */
    ${PREFIX}_BAD_ABSENT,  /* it names an antenna that does not exist, or all of them */
    ${PREFIX}_BAD_IGNORED  /* it leaves a layer without pilots */
};

/* The parts of a complex entry. A bf16 is the upper half of a float; an int16 counts as it is. */
enum { ${PREFIX}_FLOAT, ${PREFIX}_BF16, ${PREFIX}_INT16 };

/* Bits of a report's `doubts`. */
enum {
    ${PREFIX}_UNKNOWN_NOISE = 1, /* noise cannot be told from signal: h may be as poor as LS */
    ${PREFIX}_NO_SIGNAL = 2      /* none stands out, so h is near zero. Is the sequence right? */
};

/* Set all of it to zero first: that is the default of every field from noise_var on. */
typedef struct {
    int prbs;              /* 1 to 275; K = 12 prbs */
    unsigned dmrs_symbols; /* bit t: symbol t; V bits are set: up to $times singles or pairs */
    int dmrs_type;         /* 1 or 2 */
    unsigned ports;        /* bit p: DMRS port p; U bits are set, and layers are in their order */
    float noise_var;       /* of one complex entry of y, without interference; 0: measure it */
    int first_symbol;      /* the allocation, which holds the DMRS symbols */
    int symbols;           /* 0: to the end of the slot */
    unsigned written;      /* bit t: write symbol t of h; 0: all of the allocation */
    /* In complex entries. 0: the next axis follows without a gap. */
    long y_antenna_stride, y_symbol_stride;
    long h_antenna_stride, h_layer_stride, h_symbol_stride;
    int y_format;                 /* any of the three */
    int h_format;                 /* ${PREFIX}_FLOAT or ${PREFIX}_BF16 */
    unsigned long long absent;    /* bit s: antenna s is neither read nor written */
    const unsigned char *ignored; /* null, or K bytes; not 0: that subcarrier is not read */
    int no_covariance;            /* not 0: the report lacks `covariance`, which saves time */
} ${prefix}_slot;

/* Only the slot's own layers and blocks are written. */
typedef struct {
    float noise_var;            /* the white floor */
    unsigned doubts;            /* 0 if there are none */
    float power[12];            /* of each layer's estimate, per entry */
    float delay[12];            /* the mean delay, as a share of 1/spacing; late is positive */
    float frequency_offset[12]; /* turns per symbol; NaN where the DMRS cannot show it */
    float variance[12][14];     /* the expected squared error of an entry, by layer and symbol */
    float covariance[275][$bs][$bs][2]; /* of noise plus interference, in each block */
    float antenna_noise[$bs]; /* noise plus interference, without spurs: for ZF and plain MMSE */
    float antenna_power[$bs]; /* of the estimate, per entry and summed over the layers */
} ${prefix}_report;

/* Fills the tables in `work`: ${PREFIX}_WORK_BYTES with any alignment. One for each thread. */
void ${prefix}_init(void *work);

/* y         (S, 14, K). Only its pilots are read
 * sequence  (V, K): on each DMRS symbol, the value sent on each subcarrier before the cover code
 * h         gets the estimate, (S, U, 14, K)
 * report    may be null, which saves time
 */
int ${prefix}_estimate(const ${prefix}_slot *slot, const void *y, const float *sequence,
    void *h, ${prefix}_report *report, void *work);

#ifdef __cplusplus
}
#endif
#endif
