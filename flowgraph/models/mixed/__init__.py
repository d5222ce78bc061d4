"""The mixed model, which predicts along a network."""
