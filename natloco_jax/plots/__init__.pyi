from .bifurcation import bifurcation_diagram as bifurcation_diagram
from .design import atlas_map as atlas_map
from .design import optimisation_history as optimisation_history
from .design import sensitivity_bars as sensitivity_bars
from .film import animate as animate
from .overview import families_overview as families_overview
from .response import driven_response as driven_response
