/* The part of the array that is live, and the DFTs to its angle bins, as in angle_delay.py. */

static void plan_side(int size, panel_side *side) {
    const int bins = side->bins = size == 1 ? 1 : (int)(PADDING * size + 0.99f);
    cplx roots[PLANE_COLUMNS];
    float hann[PANEL_COLUMNS], power = 0;
    side->size = size;
    for (int a = 0; a < bins; a++) roots[a] = phasor((float)-a / bins);
    for (int i = 0; i < size; i++) {
        const float sine = size >= 6 ? phasor((i + 0.5f) / (2 * size)).im : 1;
        hann[i] = size >= 16 ? sine * sine : sine;
        power += hann[i] * hann[i];
    }
    for (int a = 0; a < bins; a++)
        for (int i = 0; i < size; i++) {
            const cplx root = roots[a * i % bins];
            side->plain[a * size + i] = scaled(root, 1 / root_of((float)size));
            side->tapered[a * size + i] = scaled(root, hann[i] / root_of(power));
            side->back[i * bins + a] = scaled(conjugate(root), root_of((float)size) / bins);
        }
}

/* `live` has a bit for each antenna, and is not 0. */
OUTLINE void find_array(unsigned long long live, live_array *array) {
    int top = PANEL, bottom = 0, left = PANEL, right = 0;
    for (int s = 0; s < ANTENNAS; s++) {
        const int row = s % PANEL / ARRAY_COLUMNS, column = s % ARRAY_COLUMNS;
        if (!(live >> s & 1)) continue;
        top = MIN(top, row), bottom = MAX(bottom, row);
        left = MIN(left, column), right = MAX(right, column);
    }
    const int height = bottom - top + 1, width = right - left + 1;
    array->panel = height * width;
    array->groups = array->antennas = 0;
    for (int first = 0; first < ANTENNAS; first += PANEL) {
        if (!(live >> first & ~0ull >> (64 - PANEL))) continue;
        for (int i = 0; i < array->panel; i++) { /* the weights know the long side as columns */
            const int row = height > width ? i % height : i / width;
            const int column = height > width ? i / height : i % width;
            const int s = first + (top + row) * ARRAY_COLUMNS + left + column;
            array->number[array->antennas++] = live >> s & 1 ? s : -1;
        }
        array->groups++;
    }
    array->live = __builtin_popcountll(live);
    plan_side(MIN(MIN(height, width), PANEL_ROWS), &array->down);
    plan_side(MIN(MAX(height, width), PANEL_COLUMNS), &array->across);
    array->angles = array->down.bins * array->across.bins;
}

/* A panel's rows -> those of its angle bins. The whole array gets loops of its own. */
OUTLINE void to_angles(workspace *w, int tapered, rows x, int n, rows to) {
    const panel_side *down = &w->array.down, *across = &w->array.across;
    const cplx *first = tapered ? across->tapered : across->plain;
    const cplx *second = tapered ? down->tapered : down->plain;
    const rows half = down->size > 1 ? rows_in(w->network.panel[1], n) : to;
    for (int r = 0; r < down->size; r++) {
        const rows from = from_row(x, r * across->size), into = from_row(half, r * across->bins);
        if (across->size == PANEL_COLUMNS)
            mix(first, PLANE_COLUMNS, PANEL_COLUMNS, from, into, 1, n);
        else
            any_mix(first, across->bins, across->size, from, into, 1, n);
    }
    for (int a = 0; a < across->bins && down->size > 1; a++)
        if (down->size == PANEL_ROWS)
            mix(second, PLANE_ROWS, PANEL_ROWS, from_row(half, a), from_row(to, a), across->bins,
                n);
        else
            any_mix(second, down->bins, down->size, from_row(half, a), from_row(to, a),
                    across->bins, n);
}

OUTLINE void from_angles(workspace *w, rows x, int n, rows to) {
    const panel_side *down = &w->array.down, *across = &w->array.across;
    const rows half = down->size > 1 ? rows_in(w->network.panel[1], n) : x;
    for (int a = 0; a < across->bins && down->size > 1; a++)
        if (down->size == PANEL_ROWS)
            mix(down->back, PANEL_ROWS, PLANE_ROWS, from_row(x, a), from_row(half, a), across->bins,
                n);
        else
            any_mix(down->back, down->size, down->bins, from_row(x, a), from_row(half, a),
                    across->bins, n);
    for (int r = 0; r < down->size; r++) {
        const rows from = from_row(half, r * across->bins), into = from_row(to, r * across->size);
        if (across->size == PANEL_COLUMNS)
            mix(across->back, PANEL_COLUMNS, PLANE_COLUMNS, from, into, 1, n);
        else
            any_mix(across->back, across->size, across->bins, from, into, 1, n);
    }
}
