"""Stream networks from rasters of elevations or flow directions."""
