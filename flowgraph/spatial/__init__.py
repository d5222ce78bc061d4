"""Spatial weights, neighbours and measures of autocorrelation."""
