"""Choosing among eigenvectors, bases and spatial filters."""
