"""Gaits sustained against friction by a periodic joint torque."""
