"""The step from settings to objects, and the logic of a run's folder."""
