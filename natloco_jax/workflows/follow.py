"""`follow`: from a range to a diagram of certified gaits and located events."""

from ..bifurcations.axis import Scope, natural_request
from ..bifurcations.diagram import Diagram
from ..bifurcations.report import diagram_of
from ..bifurcations.survey import Survey
from ..driven.at_frequency.diagram import MotorSurvey, driven_request
from ..errors import InputError
from ..mechanics.mechanism import Mechanism
from ..mechanics.model import require_mechanism
from ..progress import Progress, quiet, shows_progress
from ..walking.search import WalkSurvey, walk_request


@shows_progress
def follow(
    mechanism: Mechanism,
    parameter: str = "speed",
    range: tuple[float, float] | None = None,
    speed: float | None = None,
    *,
    frequency: float | None = None,
    probes: int = 5,
    depth: int = 2,
    max_angle: float = 2.0,
    progress: Progress = quiet,
) -> Diagram:
    """Follow every gait as one parameter changes, around folds, and locate its bifurcations.

    The gaits are natural ones, unless a frequency is given or is the parameter. Then they are those
    under the mechanism's motors and losses, found from runs from rest. A walker's are those
    of `walk`, and by default its slope is the parameter.

    Args:
        mechanism: the design, which gives all the other parameters.
        parameter: the name of one of the mechanism's parameters, `speed` or `frequency`.
        range: (low, high), in that parameter's unit. It need not hold the mechanism's own value.
            By default it runs from half to twice that value. The frequency needs one.
        speed: the mean speed, unless that is the parameter. By default, the power of ten nearest
            to three times the mechanism's natural speed.
        frequency: of the motors, in cycles for each unit of time, unless that is the parameter.
        probes: at how many values to search the backbones, or to run from rest. A natural branch
            is also found from its onset.
        depth: how many times in a row to switch onto a side branch.
        max_angle: a branch ends when a joint is this many radians from rest.
        progress: called as `progress(stage, done, total)`.

    Returns:
        The `Diagram`: branches of certified gaits, the events on them, and what was searched.

    Example:
        >>> import natloco_jax as nl
        >>> diagram = nl.follow(nl.two_segment(), "speed", (5, 10), probes=2)
        >>> [branch.name for branch in diagram.branches], diagram.complete
        (['IP-1'], True)
    """
    scope = Scope(probes, depth, max_angle)
    require_mechanism(mechanism)
    if mechanism.hybrid:
        request = walk_request(mechanism, parameter, range, speed, frequency)
        return diagram_of(request, WalkSurvey, scope, progress)
    own = parameter in mechanism.parameters
    if frequency is None and (parameter != "frequency" or own) and not mechanism.feedback:
        request = natural_request(mechanism, parameter, range, speed)
        return diagram_of(request, Survey, scope, progress)
    if speed is not None or (parameter == "speed" and not own):
        mend = "give no speed, and as the parameter name frequency or one of the mechanism's"
        raise InputError(f"the motors decide the speed of a driven gait: {mend}")
    request = driven_request(mechanism, parameter, range, frequency)
    return diagram_of(request, MotorSurvey, scope, progress)
