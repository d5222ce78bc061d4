"""Reading, aligning, transforming and writing tables of sites."""
