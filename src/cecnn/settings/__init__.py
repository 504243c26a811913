"""The typed settings of train, evaluate and generate, and how they are read."""
