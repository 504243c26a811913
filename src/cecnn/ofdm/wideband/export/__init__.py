"""`wideband` as C, for a slot in real time. Begin with `estimate_grid` in estimate.c."""
