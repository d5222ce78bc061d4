"""Random fields on a graph: what the flow carries, and what is near."""
