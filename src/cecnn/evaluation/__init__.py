"""Scores, the results table, reports and figures."""
