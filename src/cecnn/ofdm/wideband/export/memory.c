/* What a call is about, and all the memory that it works in. The letters are those of
 * wideband/__init__.py. Rows of pilots or of delay bins are ordered (V, M, S).
 *
 * ANTENNAS, GROUPS, PANEL and ANGLES are those of the whole array. A call may use a part of it.
 */

enum { SLOT_SYMBOLS = 14, BLOCK = 12, MOST_BLOCKS = 275, MOST_LAYERS = 12, TILE = 16 };
#define PANEL (PANEL_ROWS * PANEL_COLUMNS)
#define ANGLES (PLANE_ROWS * PLANE_COLUMNS)
#define MOST_COMBS (2 * MOST_TIMES)
#define MOST_MODES (GROUPS * MOST_COMBS)
#define MOST_TILES (LONGEST_FFT / TILE)
#define NETWORK_BINS (NETWORK_TILES * TILE)
#define BLOCK_VECTORS (PADDED(MOST_BLOCKS) / LANES)
#define BLOCK_RANK MIN(ANTENNAS, LOCAL_INTERFERERS)

/* One layer, or two that a cover code (+, +), (+, -) tells apart in each cell. */
typedef struct {
    int layers, layer[2];
    int period, cells;     /* N cells, `period` subcarriers apart */
    int size, place[2];    /* the M pilots of the first cell */
    int odd_sign;          /* on every other pilot, if the sequence lacks it: 1 or -1 */
    int later_sign;        /* likewise, on the second symbol of a pair */
    int sequence;          /* which (V, K) of the call's sequences */
} pilot_set;

typedef struct {
    int subcarriers, first_symbol, end_symbol;
    unsigned written;
    int times, span, symbol[SLOT_SYMBOLS]; /* V instants of `span` adjacent symbols each */
    int sets;
    pilot_set set[MOST_LAYERS];
    long y_antenna, y_symbol, h_antenna, h_layer, h_symbol; /* strides, in complex entries */
    int y_format, h_format, with_covariance;
    unsigned long long present; /* a bit for each antenna */
    const unsigned char *ignored;
} grid_layout;

/* A DFT from one side of a panel to its angle bins: (bins, size), and back (size, bins). */
typedef struct {
    int size, bins;
    cplx plain[PLANE_COLUMNS * PANEL_COLUMNS], tapered[PLANE_COLUMNS * PANEL_COLUMNS];
    cplx back[PLANE_COLUMNS * PANEL_COLUMNS];
} panel_side;

/* The smallest panel that holds the live antennas, as in live_antennas.py. */
typedef struct {
    int groups, panel, antennas, live, angles;
    int number[ANTENNAS]; /* of each in y and h, or -1 if it is not live */
    panel_side down, across; /* the latter is the longer */
} live_array;

/* The cells of a set that are not ignored. */
typedef struct {
    float line[STRIDE(MOST_CELLS)]; /* after a margin: 1 for those, and else 0 */
    int cells, segments, longest;   /* the last is the number of a segment */
    short start[MOST_CELLS / 2 + 1], end[MOST_CELLS / 2 + 1];
} coverage;

/* A run of pilots from `start` on, and those from `first` to `end` that are most central in it. */
typedef struct {
    short start, first, end;
} run_place;

#define ALIGNED __attribute__((aligned(64)))
#define REAL_ROWS(name, count, n) float name[count][STRIDE(n)] ALIGNED

/* Q of projection.py, and its diagonal. Rows end in zeros, for vectors that overhang. */
typedef struct {
    float matrix[RUN][2 * RUN] ALIGNED;
    float shares[RUN + 16] ALIGNED;
    int kept;
} projector;

typedef struct {
    cvec ramps[2][RUN][CENTRES / LANES]; /* for a plain comb, and for pairs */
    float modes[RUN][RUN] ALIGNED;
    projector fitted, widest;
    REAL_ROWS(ramp, 2, MOST_CELLS + 2 * RUN);
    REAL_ROWS(one_run, 2 * ANTENNAS, RUN);
    run_place runs[MOST_CELLS];
    cplx beam_phases[ANTENNAS];
    cplx directions[ANTENNAS * ANTENNAS]; /* of the interferers, one in each row */
} noise_memory;

typedef struct {
    float spectra[3][MODE_FLOATS * ANGLES] ALIGNED; /* each in rows (E, A) */
    float panel[2][2 * ANGLES * STRIDE(NETWORK_BINS)] ALIGNED;
    float own_delay[MODE_FLOATS / 2] ALIGNED;
    REAL_ROWS(pooled, 3 * ANGLES, NETWORK_BINS);
    REAL_ROWS(nearby, NEARBY * ANGLES, NETWORK_BINS);
    REAL_ROWS(hidden, HEAD, NETWORK_BINS);
    REAL_ROWS(delay, 2 * WIDTH + HEAD + 7, NETWORK_BINS);
    REAL_ROWS(angle, 7 * WIDTH + HEAD + 6, ANGLES);
    float own_angle[MOST_MODES][PADDED(ANGLES)] ALIGNED;
    float offsets[MOST_MODES][HEAD] ALIGNED;
    float tile_power[MOST_MODES][PADDED(MOST_TILES)] ALIGNED;
    float path_power[MOST_MODES][PADDED(MOST_TILES)] ALIGNED; /* the same without leakage */
} network_memory;

/* Resource blocks lie along the lanes. */
typedef struct {
    cvec samples[BLOCK_SAMPLES][ANTENNAS];
    cvec inside[BLOCK_SAMPLES][BLOCK_RANK];
    cvec basis[ANTENNAS][BLOCK_RANK];
    cvec vectors[BLOCK_VECTORS][ANTENNAS][BLOCK_RANK];
    vec values[BLOCK_VECTORS][BLOCK_RANK];
} block_memory;

typedef struct {
    fft_memory fft;
    float delay_correlations[DELAY_LAGS * 2 * DELAY_SHAPE_COUNT] ALIGNED;
    float pilots[PILOT_FLOATS] ALIGNED; /* z of all sets, and then their residuals */
    float clean[SET_FLOATS] ALIGNED;    /* one set's, without its noise */
    float spare[3][SET_FLOATS] ALIGNED;
    REAL_ROWS(line, 2 * TRIAL_BEAMS + 2, LONGEST_FFT);
    live_array array;
    coverage held ALIGNED;
    noise_memory noise;
    union { /* the covariances come last */
        network_memory network;
        block_memory blocks;
    };
    cvec matrices[2 * SMALL_MATRIX * SMALL_MATRIX];
    float columns[2 * LARGEST_MATRIX * STRIDE(LARGEST_MATRIX)] ALIGNED;
    cvec filter_factor[FILTER_PILOTS * FILTER_PILOTS];
    float filter[FILTER_PILOTS][2][FILTER_REACH] ALIGNED;
    cplx square[2][LARGEST_MATRIX * LARGEST_MATRIX];
    const void *self; /* marks the tables as filled */
} workspace;

typedef char work_is_large_enough[sizeof(workspace) + 64 <= PUBLIC_MACRO(WORK_BYTES) ? 1 : -1];

INLINE float *line_of(workspace *w, int i) { return w->line[i] + MARGIN; }
INLINE float *held_line(workspace *w) { return w->held.line + MARGIN; }

/* Up to TRIAL_BEAMS complex rows, in all lines but the first two. */
INLINE rows spare_lines(workspace *w, int n) { return rows_in(w->line[2], n); }
