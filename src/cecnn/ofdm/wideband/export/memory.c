/* What a call is about, and all the memory that it works in. The letters are those of
 * wideband/__init__.py. Rows of pilots or of delay bins are ordered (V, M, S).
 */

enum { SLOT_SYMBOLS = 14, BLOCK = 12, MOST_BLOCKS = 275, MOST_LAYERS = 12 };
enum { PANEL = ANTENNAS / GROUPS, ANGLES = PLANE_ROWS * PLANE_COLUMNS };
enum { MOST_COMBS = 2 * MOST_TIMES, MOST_MODES = GROUPS * MOST_COMBS };
enum { TILE = 16, MOST_TILES = LONGEST_FFT / TILE, NETWORK_BINS = NETWORK_TILES * TILE };
enum { BLOCK_VECTORS = PADDED(MOST_BLOCKS) / LANES };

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
} grid_layout;

/* Shapes of a spectrum, and their correlations. See band.c. */
typedef struct {
    int count;
    const float *shapes;       /* (4, count): scale, centre, width and tail */
    const float *correlations; /* (lags, 2, count) */
    float unit;                /* of a lag */
    int places_to_lean;        /* with fewer, only shapes without an offset are tried */
} band_family;

#define ALIGNED __attribute__((aligned(64)))
#define REAL_ROWS(name, count, n) float name[count][STRIDE(n)] ALIGNED

typedef struct {
    float spectra[3][MODE_FLOATS * ANGLES] ALIGNED; /* each in rows (E, A) */
    float panel[2][2 * PANEL * STRIDE(LONGEST_FFT)] ALIGNED;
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

typedef struct {
    fft_memory fft;
    float delay_correlations[DELAY_LAGS * 2 * DELAY_SHAPE_COUNT] ALIGNED;
    float doppler_correlations[2 * SLOT_SYMBOLS * 2 * DOPPLER_SHAPE_COUNT] ALIGNED;
    float pilots[PILOT_FLOATS] ALIGNED;   /* z of all sets */
    float clean[SET_FLOATS] ALIGNED;      /* one set's, without its noise */
    float spare[3][SET_FLOATS] ALIGNED;
    REAL_ROWS(line, 4, LONGEST_FFT);
    network_memory network;
    cvec matrices[2 * LARGEST_MATRIX * LARGEST_MATRIX + LARGEST_MATRIX];
    cvec blocks[BLOCK_VECTORS][ANTENNAS * ANTENNAS];
    vec block_values[BLOCK_VECTORS][ANTENNAS];
    cvec filter_factor[FILTER_PILOTS * FILTER_PILOTS];
    float filter[FILTER_PILOTS][2 * FILTER_REACH] ALIGNED;
    cplx whiten[ANTENNAS * ANTENNAS], restore[ANTENNAS * ANTENNAS];
    cplx square[2][ANTENNAS * ANTENNAS];
    const void *self; /* marks the tables as filled */
} workspace;

typedef char work_is_large_enough[sizeof(workspace) + 64 <= PUBLIC_MACRO(WORK_BYTES) ? 1 : -1];

INLINE float *line_of(workspace *w, int i) { return w->line[i] + MARGIN; }
