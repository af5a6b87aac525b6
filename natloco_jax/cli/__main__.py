"""`python -m natloco_jax.cli`, for where the script is not on the path."""

from . import main

if __name__ == "__main__":
    main()
