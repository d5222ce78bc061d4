"""Integer topology: order, influence, cycles and distances. No geometry, no statistics."""
