"""RDA and CCA, their axes, and variation partitioning."""
