import pytest

import natloco_jax as nl


@pytest.fixture(scope="session")
def thesis():
    """The two responses of the 2SEG in section 6.2 of Mortel's thesis."""
    return nl.drive(nl.two_segment(), 10.43581096, damping=1e-3, torque=0.0371395)


@pytest.fixture(scope="session")
def least(thesis):
    """The gait of least torque at the same speed and loss."""
    return nl.drive(thesis[0].parent, damping=1e-3)[0]
