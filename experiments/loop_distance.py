"""Distances between two closed loops that may start at different phases."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

import natloco_jax as nl

_SAMPLES = 512


def loop_distances(first: nl.Cycle, second: nl.Cycle) -> tuple[float, float]:
    """The RMS and the Chamfer distance, after the cyclic shift of `second` that fits best.

    Each state is scaled by half its range on `first`. The shift is not limited to the samples.
    """
    one, other = (cycle.resample(_SAMPLES).states for cycle in (first, second))
    one, other = (states / (np.ptp(one, axis=0) / 2) for states in (one, other))
    own, theirs = np.fft.rfft(one, axis=0), np.fft.rfft(other, axis=0)
    cross = (own.conj() * theirs).sum(axis=1)
    rates = 2j * np.pi * np.arange(len(cross)) / _SAMPLES
    best = np.fft.irfft(cross).argmax()
    shift = brentq(
        lambda s: (cross * rates * np.exp(rates * s)).sum().real, best - 1, best + 1, xtol=1e-13
    )
    other = np.fft.irfft(theirs * np.exp(rates * shift)[:, None], axis=0)
    rms = np.sqrt(((one - other) ** 2).sum(axis=1).mean())
    nearest = [KDTree(a).query(b)[0].mean() for a, b in ((one, other), (other, one))]
    return float(rms), float(np.mean(nearest))
