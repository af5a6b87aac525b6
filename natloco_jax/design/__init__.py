"""Differentiable gaits, architecture atlases and optimisation."""
