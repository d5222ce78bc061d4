"""Phylogenies as networks."""
