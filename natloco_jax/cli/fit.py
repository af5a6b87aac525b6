"""`natloco fit`."""

from pathlib import Path
from typing import Any

import natloco_jax as nl

from . import options
from .output import DEFAULT, Output

_FILES = ("fit.csv", "mechanism.toml", "speeds.csv", "fit.png", "report.html")


def _advice(speeds: Any) -> str:
    if (shares := (speeds.error / speeds.speed).set_axis(speeds.frequency).dropna()).empty:
        return "No speed is predicted, since no run from rest settles: see `natloco drive`."
    table = speeds.to_string(index=False, float_format="{:.4g}".format)
    reason = f"of these, its speed is the least certain, to {shares.max():.2%}"
    return f"{table}\nRecord next at frequency {shares.idxmax():.4g}: {reason}."


def command(
    mechanism: options.Mechanism,
    /,
    *recordings: Path,
    parameters: str,
    frequency: options.Numbers = None,
    markers: str = "",
    columns: str = "",
    scale: float | None = None,
    fps: float | None = None,
    degrees: options.Flag = False,
    y_down: options.Flag = False,
    starts: int = 4,
    output: Output = DEFAULT,
) -> int:
    """Fit some parameters to recordings of the robot, and predict its speed over the ground.

    Writes fit.csv, mechanism.toml, speeds.csv, fit.png and report.html.

    Args:
        recordings: CSV files with time, and any of x, y, heading, joint1, ..., markers, and logged
            commands motor1, ... The exports of Tracker and DeepLabCut will do.
        parameters: To fit, such as body2.k2,drag1.across. The robot needs only rough values.
        frequency: Of the motors: one, or a list with one for each recording. By default, fitted.
        markers: Where each is on the robot, as NAME=BODY:X:Y, such as head=1:0,tail=3:0.2:0.01.
        columns: Rename some, or drop them, such as angle=joint1,battery=.
        scale: The length, in the robot's unit, of one unit of the positions, such as a pixel.
        fps: Frames for each unit of time, if the file has frame numbers and no times.
        degrees: The heading and the joints are in degrees.
        y_down: y points down, as in an image. That is taken for granted for DeepLabCut.
        starts: To try, each with its own phase of the motors and its own first values.
    """
    rates: Any = options.parse_list(frequency, "--frequency", "1,2") if frequency else [None]
    if not recordings or len(rates) not in (1, len(recordings)):
        raise nl.InputError("give recordings, and one --frequency for all or one for each")
    spots = options.entries(markers).items()
    places = {k: options.parse_list(v.replace(":", ","), k, "BODY:X:Y") for k, v in spots}
    how: Any = dict(markers=places, scale=scale, fps=fps, degrees=degrees, y_down=y_down)
    robot, names = options.mechanism_of(mechanism), options.names(parameters)
    files = zip(recordings, rates * len(recordings), strict=False)
    runs = [nl.load_recording(*own, columns=options.entries(columns), **how) for own in files]
    settings = [robot, names, rates, places, starts, [own.columns for own in runs]]
    with output.job("fit", mechanism, settings, _FILES) as job:
        job.answer(found := nl.fit(robot, runs, names, starts=starts, progress=job.progress))
        job.write({"fit.csv": found.columns})
        job.write_mechanism("mechanism.toml", found.mechanism)
        if robot.motors:
            job.progress("predicting", 0, 1)
            job.write({"speeds.csv": dict(speeds := found.predict())})
            job.answer(_advice(speeds))
        job.draw("fit.png", "fit_overview", found)
        if job.figures:
            page = nl.report(found, title=job.title, robot=job.robot)
            job.written.append(page.save(job.folder, force=True))
    return job.finish(found, not found.converged)
