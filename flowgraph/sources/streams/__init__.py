"""Flowlines to a network of sites."""
