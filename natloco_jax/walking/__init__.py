"""Gaits with impacts: walkers from tables, and any hybrid system from Python."""
