"""Periodic orbits of any vector field. Nothing here knows of locomotion."""
