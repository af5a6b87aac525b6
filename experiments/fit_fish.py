"""Fit a real robot fish on two runs, and predict its speed in six others.

The data are by Mike Y. Michelis, Nana Obayashi, Josie Hughes and Robert K. Katzschmann: "Simple
Models, Real Swimming: Digital Twins for Tendon-Driven Underwater Robots", arXiv 2602.23283. They
are published under the MIT licence at https://github.com/srl-ethz/fishsim, and are not here.

FOLDER holds run-0.50.csv to run-2.25.csv, named by the authors' labels. Each has `time`, and nine
markers from head to tail as `x1`, `y1`, ..., `y9`, in pixels. Markers 1 and 2 are 0.142 m apart.
"""

from pathlib import Path

import numpy as np

import natloco_jax as nl
from natloco_jax import plots

from .common import RESULTS, launch, make_folder, write_table

LABELS = np.arange(2, 10) / 4
FITTED = (1.0, 1.75)
ROBOT = Path(__file__).parent / "fits" / "fish.toml"
MARKERS = "12679"
END, TAIL = -0.335, 0.09  # where the straight tail ends in the head's frame, and its length
PARAMETERS = [
    *("motor1.angle", "motor1.offset", "motor2.angle", "motor2.phase", "body3.added_across"),
    *("body1.inertia", "body1.com", "drag1.at", "drag1.along", "drag1.along2", "drag1.across"),
    "drag3.across2",
]


def tracks(folder: Path, label: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The times of a run, and each marker's position in metres as a complex number."""
    pixels = nl.load_recording(folder / f"run-{label:.2f}.csv", y_down=True).columns
    points = {name: pixels[f"{name}.x"] + 1j * pixels[f"{name}.y"] for name in MARKERS}
    scale = 0.142 / np.median(abs(points["1"] - points["2"]))
    return pixels["time"], {name: scale * own for name, own in points.items()}


def recording(folder: Path, label: float) -> nl.Recording:
    """A run, with the markers' places. They differ between runs, so each run measures its own.

    The robot's axis runs from marker 2 to the mean place of marker 7, at the end of the tail.
    """
    times, points = tracks(folder, label)
    local = {
        name: (own - points["2"]) / (points["1"] - points["2"]) for name, own in points.items()
    }
    back = -np.exp(1j * np.angle(local["7"].mean()))
    local = {name: 0.142 * own / back for name, own in local.items()}
    # The tail is straight where its end is farthest back. The fin is measured from that end.
    end, fin = np.quantile(local["7"].real, 0.1), local["9"] - local["7"]
    markers = {
        name: (1, local[name].real.mean() - end + END, local[name].imag.mean()) for name in "12"
    }
    markers["6"] = 2, np.median(abs(local["7"] - local["6"])) - TAIL, local["6"].imag.mean()
    markers["7"] = 2, -TAIL, 0.0
    tip = np.median(abs(fin)) * np.exp(1j * np.angle(fin.mean()))
    markers["9"] = 3, tip.real, tip.imag
    series = {"time": times}
    for name, own in points.items():
        series |= {f"{name}.x": own.real, f"{name}.y": own.imag}
    return nl.Recording(series, markers=markers, name=f"run {label:.2f}")


def measured_speed(folder: Path, label: float) -> float:
    """The slope of a line through the distance that marker 2 has come from its first place."""
    times, points = tracks(folder, label)
    return float(np.polyfit(times, abs(points["2"] - points["2"][0]), 1)[0])


def command(folder: Path, /, *, out: Path = RESULTS / "fit_fish") -> None:
    """
    Args:
        folder: with the eight runs.
        out: the folder for the figures and tables.
    """
    make_folder(out)
    runs = [recording(folder, label) for label in FITTED]
    print(found := nl.fit(nl.load_mechanism(ROBOT), runs, PARAMETERS))
    write_table(out / "fit.csv", found.to_pandas().to_dict("records"))
    nl.save_mechanism(found.mechanism, out / "mechanism.toml")
    plots.save_figure(plots.fit_overview(found), out / "fit.png")

    # Of the other runs only the label is used. The two that are fitted give the beat for a label.
    beats = LABELS * sum(own.frequency for own in found.matches) / sum(FITTED)
    measured = np.array([measured_speed(folder, label) for label in LABELS])
    forecast, seen = found.predict(beats), np.isin(LABELS, FITTED)
    proportional = LABELS * (measured[seen] @ LABELS[seen]) / (LABELS[seen] @ LABELS[seen])
    line = np.polyval(np.polyfit(LABELS[seen], measured[seen], 1), LABELS)
    guesses = {
        "model": forecast.speed.to_numpy(),
        "in proportion": proportional,
        "line through both": line,
    }
    columns = {"label": LABELS, "beat": beats, "fitted": seen, "measured": measured}
    columns |= guesses | {"model's error": forecast.error}
    write_table(out / "speeds.csv", ({k: v[i] for k, v in columns.items()} for i in range(8)))
    misses = {name: abs(own - measured) for name, own in guesses.items()}
    write_table(
        out / "errors.csv",
        (
            {"by": k, "six unseen": v[~seen].mean(), "all eight": v.mean()}
            for k, v in misses.items()
        ),
    )
    ax = plots.new_axes(size=(5.5, 3.8))
    ax.errorbar(beats, forecast.speed, 1.96 * forecast.error, label="model, with 95% interval")
    ax.plot(beats, proportional, "--", label="in proportion to frequency")
    ax.plot(beats[seen], measured[seen], "ko", label="measured, and fitted")
    ax.plot(beats[~seen], measured[~seen], "ko", mfc="w", label="measured")
    ax.set(xlabel="tail beat, Hz", ylabel="speed, m/s")
    ax.legend()
    plots.save_figure(ax, out / "fit_fish.png", "pdf")


if __name__ == "__main__":
    launch(command, "python -m experiments.fit_fish", __doc__)
