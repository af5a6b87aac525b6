"""The eigensolver that stays on a device, against NumPy's."""

import jax
import numpy as np
import pytest

from natloco_jax.orbits.floquet.schur import eigenpairs


@pytest.mark.parametrize("n", [1, 2, 7])
def test_eigenvalues_and_vectors(n):
    random = np.random.default_rng(n)
    bases = random.normal(size=(20, n, n))
    graded = bases * 10 ** -random.uniform(0, 20, (20, 1, n)) @ np.linalg.inv(bases)
    special = [np.roll(np.eye(n), 1, axis=0), np.eye(n), np.zeros((n, n))]
    matrices = np.concatenate([bases, special, graded, np.full((1, n, n), np.nan)])
    values, vectors = map(np.asarray, jax.jit(jax.vmap(eigenpairs))(matrices))
    assert np.isnan(values[-1]).all()
    gaps = np.abs(values[:-1, None] - np.linalg.eigvals(matrices[:-1])[..., None])
    assert max(gaps.min(axis=1).max(), gaps.min(axis=2).max()) < 1e-11
    rebuilt = (vectors * values[:, None])[:23] @ np.linalg.inv(vectors[:23])
    np.testing.assert_allclose(rebuilt, matrices[:23], atol=1e-11)
