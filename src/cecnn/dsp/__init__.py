"""Signal processing that estimators and networks share."""
