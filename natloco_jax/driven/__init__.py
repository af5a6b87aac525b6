"""Driven gaits: cycles that a periodic joint torque sustains against losses."""
