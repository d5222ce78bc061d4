"""Tests: of a model's terms, of direction, of phylogenetic signal and of scale."""
