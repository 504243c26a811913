"""A module for each file format. Each yields the file's variables, and what it skips."""
