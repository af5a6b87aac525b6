from .fourier import Fourier as Fourier
from .hermite_simpson import HermiteSimpson as HermiteSimpson
from .shooting import MultipleShooting as MultipleShooting
