"""The classical estimators for one subcarrier, a file for each."""
