"""`natloco drive`, `stroke` and `control`: motors' gaits, their best command, and its feedback."""

from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import natloco_jax as nl

from . import options
from .output import DEFAULT, Output

_FILES = ("gaits.csv", "gaits.nc", "gaits.png", "report.html")
_CONTROL = ("controller.py", "controller.h", "gaits.csv", "gaits.nc", "control.png", "report.html")
_STROKE = ("front.csv", "gaits.csv", "gaits.nc", "sine.nc", "stroke.png", "report.html")


def command(
    mechanism: options.Mechanism,
    /,
    *,
    frequencies: options.Frequencies = None,
    speeds: options.Speeds = None,
    damping: options.Numbers = None,
    torque: float | None = None,
    joint: int = 1,
    max_angle: options.MaxAngle = 2.0,
    starts: int | None = None,
    output: Output = DEFAULT,
) -> int:
    """Find the steady gaits under motors and losses, at given frequencies or at given speeds.

    Writes gaits.csv, gaits.nc, gaits.png and report.html. --speeds asks for values of mean_speed,
    along the first body, and then the frequency is unknown. `speed` is over the ground.

    Args:
        damping: A viscous coefficient to add, or one for each velocity: v,omega,sigma1,...
        torque: The amplitude of a torque to add. At --speeds, the least by default.
        joint: The driven joint, from 1.
        starts: Random states to run from, at up to 16 frequencies: 64, or 0 for none.
    """
    asked = options.parse_speeds(speeds)
    rates = options.parse_speeds(frequencies, "--frequencies")
    example = "0.001,0,0.002, or one number"
    coefficients = None if damping is None else options.parse_list(damping, "--damping", example)

    robot = options.mechanism_of(mechanism)
    forces: Any = {"damping": coefficients, "torque": torque, "joint": joint}
    search: Any = {"frequencies": rates, "max_angle": max_angle, "starts": starts}
    settings = [robot, asked, coefficients, torque, joint, max_angle]
    settings += [given for given in (rates, starts) if given is not None]
    with output.job("drive", mechanism, settings, _FILES) as job:
        added = {"damping": damping, "torque": torque, "joint": None if joint == 1 else joint}
        job.robot += "".join(f" --{k} {quote(str(v))}" for k, v in added.items() if v is not None)
        job.answer(result := nl.drive(robot, asked, **forces, **search, progress=job.progress))
        job.write_gaits(result, {"gaits.png": "driven_response"})
    return job.finish(result, result.failed)


def stroke(
    mechanism: options.Mechanism,
    /,
    *,
    speed: Annotated[options.Numbers, Parameter(name=["--speed", "--speeds"])] = None,
    frequency: float | None = None,
    turn: float = 0.0,
    parameters: str = "",
    harmonics: int = 9,
    output: Output = DEFAULT,
) -> int:
    """Find the fastest stroke within the motors' limits, or the cheapest at a speed.

    Writes stroke.csv, mechanism.toml, gaits.csv, gaits.nc, sine.nc, front.csv, stroke.png and
    report.html.

    Args:
        speed: Over the ground, and not mean_speed. Several, as 0.1,0.2 or FROM:TO:COUNT, give the
            front of power against speed.
        frequency: Hold it, in cycles for each unit of time.
        turn: The change of heading in a period, in radians.
        parameters: Choose these with the stroke, as body2.k2=0.1:2,body1.length=0.5:1.
        harmonics: In each motor's command.
    """
    from ..driven.at_frequency.drive import settled_gaits

    robot, speeds = options.mechanism_of(mechanism), options.parse_speeds(speed)
    bounds = options.parse_ranges([parameters], "the range of")
    asked: Any = dict(frequency=frequency, turn=turn, parameters=bounds, harmonics=harmonics)
    tags = [""] + [f"-{i}" for i in range(1, 0 if speeds is None else len(set(speeds)))]
    files = [(f"stroke{tag}.csv", f"mechanism{tag}.toml") for tag in tags]
    with output.job("stroke", mechanism, [robot, speeds, asked], sum(files, _STROKE)) as job:
        best: Any = nl.stroke(robot, speeds, **asked, progress=job.progress)
        for (table, text), own in [*zip(files, [best, *best.slower], strict=False)][::-1]:
            job.write({table: own.columns})
            job.write_mechanism(text, own.mechanism)  # The last is the robot of the page.
        job.write({"front.csv": best.front})
        if best.sine:
            job.write({"sine.nc": settled_gaits(best.sine.mechanism, 1 / best.sine.cycle.period)})
        saved = replace(best.gait.alone(), remarks=tuple(best._notes().splitlines()))
        job.write_gaits(saved, {"stroke.png": "stroke_overview"}, best)
    return job.finish(best, len(best.slower) + 1 < len(files))


def control(
    source: str,
    /,
    *,
    speed: float | None = None,
    law: Literal["tracker", "orbit"] | None = None,
    rate: float | None = None,
    delay: float = 0.0,
    gains: str = "",
    family: str | None = None,
    mechanism: options.ResultCode = None,
    output: Output = DEFAULT,
) -> int:
    """Design and certify feedback that holds a speed or a gait, as a file that runs on the robot.

    Writes controller.py, controller.h, gaits.csv, gaits.nc, control.png and report.html.

    Args:
        source: A robot with torque motors; or a saved gaits.nc, or the folder that holds it.
        speed: The mean_speed, along the first body. Of saved gaits, the nearest is held.
        law: By default, the resonance tracker for a robot, and the orbit's LQR for a saved gait.
        rate: Samples in each unit of time. By default, 24 in a period or what the gait needs.
        delay: From a measurement until its torque acts.
        gains: Set these, and choose the others, as phase_gain=0.1,speed_gain=2.
        family: Of saved gaits. By default, the first.
    """
    given = options.entries(gains).items()
    asked: Any = dict(law=law, rate=rate, delay=delay)
    asked["gains"] = {k: options.parse_list(v, f"the gain {k}", "0.1")[0] for k, v in given}
    if Path(source).is_dir() or source.endswith(".nc"):
        from ..io.result_file import read
        from ..plots.film import choose_gait

        held: Any = choose_gait(read(source, options.code_of(mechanism))[0], family, speed)
        settings, speed = [held.mechanism, held.cycle, asked], None
    else:
        settings = [held := options.mechanism_of(source), speed, asked]
    with output.job("control", source, settings, _CONTROL) as job:
        job.answer(found := nl.control(held, speed, **asked, progress=job.progress))
        job.write(found.files)
        job.write_gaits(found.gait.alone(), {"control.png": "control_overview"}, found)
    return job.finish(found, found.failed if speed else not found.gait.certified)
