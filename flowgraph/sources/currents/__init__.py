"""Fields of currents or winds, on a grid or measured at the sites, as a network."""
