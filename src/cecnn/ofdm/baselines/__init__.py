"""The classical estimators for grids, a file for each."""
