"""Ordination, tests, selection, partitioning and prediction. Nothing here knows of graphs."""
