"""Gaits followed in a parameter: where they are born, die and change stability."""
