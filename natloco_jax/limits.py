"""Sizes past which a job is refused at once."""

MAX_BODIES = 24
MAX_SPEEDS = 2_000_000
MAX_STARTS = 4_096
MAX_FREQUENCIES = 20_000
MAX_DIFFERENTIATED = 2000  # speeds or frequencies
MAX_HARMONICS = 64  # of a motor's command
MAX_ANGLE = 100.0

MAX_SPEED_RATIO = 1e4
"""A speed past this multiple of the natural speed is too stiff to certify: its status says so."""

MAX_PARTS = {"body": MAX_BODIES, "wheel": 48, "drag": 96, "motor": MAX_BODIES - 1, "coupling": 253}
MAX_PARTS |= {"foot": 2}
"""The most parts of each kind in a robot."""
