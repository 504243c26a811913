"""What the commands do: the step from settings and files to objects, and a run's folder."""
