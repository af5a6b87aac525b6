"""Mechanism, study and result files."""
