"""Outside data to a network of sites."""
