/* From a slot to its sets of pilots, as in ofdm/dmrs.py. */

#define ALL_ANTENNAS (~0ull >> (64 - ANTENNAS))

/* Adjacent pairs of symbols are one instant each if a cover code spans them, or to bound the time.
 * Returns 0 if there are too many. */
OUTLINE int find_instants(unsigned symbols, int is_coded, grid_layout *grid) {
    const unsigned starts = symbols & ~(symbols << 1);
    const int in_pairs = symbols == (starts | starts << 1);
    grid->span = in_pairs && (is_coded || __builtin_popcount(symbols) > SINGLE_SYMBOLS) ? 2 : 1;
    grid->times = 0;
    for (int t = 0; t < SLOT_SYMBOLS; t++)
        if ((grid->span == 2 ? starts : symbols) >> t & 1) grid->symbol[grid->times++] = t;
    return grid->times <= MOST_TIMES;
}

/* Ports 2 i and 2 i + 1 share their elements and their code in time. */
static void find_sets(unsigned ports, int type, grid_layout *grid) {
    grid->sets = 0;
    for (int i = 0, layer = 0; ports >> 2 * i; i++) {
        const int used = ports >> 2 * i & 3, group = i % (type + 1);
        if (!used) continue;
        pilot_set *set = &grid->set[grid->sets++];
        set->layers = used == 3 ? 2 : 1;
        set->layer[0] = layer;
        set->layer[1] = layer + 1;
        layer += set->layers;
        set->size = type == 1 ? set->layers : 2;
        set->period = type == 1 ? 2 * set->layers : 6;
        set->cells = grid->subcarriers / set->period;
        set->place[0] = type * group;
        set->place[1] = set->place[0] + (type == 1 ? 2 : 1);
        set->odd_sign = used == 2 ? -1 : 1;
        set->later_sign = i > type ? -1 : 1;
        set->sequence = 0;
    }
}

static int find_strides(const PUBLIC(slot) *slot, grid_layout *grid) {
    const long length = grid->subcarriers, longest = __LONG_MAX__ / 65536; /* of any product */
    const long given[] = {slot->y_antenna_stride, slot->y_symbol_stride, slot->h_antenna_stride,
                          slot->h_layer_stride, slot->h_symbol_stride};
    for (int i = 0; i < 5; i++)
        if (given[i] && (given[i] < length || given[i] > longest)) return 0;
    grid->y_symbol = given[1] ? given[1] : length;
    grid->y_antenna = given[0] ? given[0] : SLOT_SYMBOLS * grid->y_symbol;
    grid->h_symbol = given[4] ? given[4] : length;
    grid->h_layer = given[3] ? given[3] : SLOT_SYMBOLS * grid->h_symbol;
    grid->h_antenna = given[2] ? given[2] : __builtin_popcount(slot->ports) * grid->h_layer;
    return 1;
}

OUTLINE int lay_out(const PUBLIC(slot) *slot, grid_layout *grid) {
    if (slot->prbs < 1 || slot->prbs > MOST_BLOCKS) return PUBLIC_MACRO(BAD_PRBS);
    grid->subcarriers = BLOCK * slot->prbs;

    const int first = slot->first_symbol, type = slot->dmrs_type;
    if (first < 0 || first >= SLOT_SYMBOLS || slot->symbols < 0 ||
        slot->symbols > SLOT_SYMBOLS - first)
        return PUBLIC_MACRO(BAD_SYMBOLS);
    grid->first_symbol = first;
    grid->end_symbol = slot->symbols ? first + slot->symbols : SLOT_SYMBOLS;
    const unsigned range = (1u << grid->end_symbol) - (1u << first);
    grid->written = slot->written ? slot->written : range;
    const int is_coded = slot->ports >> (type == 1 ? 4 : 6) != 0;
    if (!slot->dmrs_symbols || (slot->dmrs_symbols | grid->written) & ~range ||
        !find_instants(slot->dmrs_symbols, is_coded, grid))
        return PUBLIC_MACRO(BAD_SYMBOLS);

    if ((type != 1 && type != 2) || !slot->ports || slot->ports >> 2 * (type + 1) * grid->span)
        return PUBLIC_MACRO(BAD_PORTS);
    find_sets(slot->ports, type, grid);
    if (!find_strides(slot, grid)) return PUBLIC_MACRO(BAD_STRIDES);

    grid->y_format = slot->y_format;
    grid->h_format = slot->h_format;
    if (grid->y_format < 0 || grid->y_format > PUBLIC_MACRO(INT16) || grid->h_format < 0 ||
        grid->h_format > PUBLIC_MACRO(BF16))
        return PUBLIC_MACRO(BAD_FORMAT);
    grid->present = ALL_ANTENNAS & ~slot->absent;
    if (!grid->present || slot->absent & ~ALL_ANTENNAS) return PUBLIC_MACRO(BAD_ABSENT);
    grid->ignored = slot->ignored;
    grid->with_covariance = !slot->no_covariance;
    return PUBLIC_MACRO(OK);
}
