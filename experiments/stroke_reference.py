"""The best strokes of three robots beside CasADi's, and their tables in a separate simulator.

That simulator shares no code with the package. It writes Kirchhoff's equations for each link in
world coordinates, with multipliers, and SciPy runs them from rest under a spline through the table.
"""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import natloco_jax as nl

from .common import main, write_table

ROBOTS = Path(__file__).with_name("strokes")
REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "strokes.csv"


def _rows(bodies: list[Any], q: np.ndarray, body: int, at: float) -> np.ndarray:
    """From the rates of (x, y, heading, joints) to a point's speeds along, across and turning."""
    velocity, places = np.eye(2, len(q)), np.arange(len(q))
    for i, angle in enumerate(np.cumsum(q[2:])[:body]):
        axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        turning = (places >= 2) & (places <= i + 2)
        velocity = velocity + np.outer(axes[1], turning) * (
            bodies[i]["length"] if i + 1 < body else at
        )
    return np.vstack([axes @ velocity, turning])


def replayed(robot: dict[str, Any], table: Any, periods: int) -> dict[str, Any]:
    """The numbers of the last period of a chain that plays a `table` of angles from rest."""
    bodies, motors, size = robot["body"], robot["motor"], len(robot["body"]) + 2
    led, period = [motor["joint"] + 2 for motor in motors], table["time"][-1]
    angles = np.transpose([table[f"motor{i + 1}"] for i in range(len(motors))])
    play, w = CubicSpline(table["time"], angles, bc_type="periodic"), 5 / period
    springs, inert = np.r_[0, 0, [body.get("k2", 0) for body in bodies]], bodies[0]["mass"] > 0

    def solved(time: float, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        q, u = np.split(state, 2)
        mass, drag, force = np.zeros((size, size)), np.zeros((size, size)), -springs * q
        held, bends = list(np.eye(size)[led]), list[float]()
        for number, body in enumerate(bodies, 1):
            rows = _rows(bodies, q + 1e-30j * u, number, body["com"])  # A complex step in time.
            own = np.r_[body["mass"] + np.array(body.get("added_mass", [0, 0])), body["inertia"]]
            v, p = rows.real @ u, own * (rows.real @ u)
            spin = [-v[2] * p[1], v[2] * p[0], v[0] * p[1] - v[1] * p[0]]
            mass += rows.real.T * own @ rows.real
            force -= rows.real.T @ (own * (1e30 * rows.imag @ u) + spin)
        for part in robot.get("drag", []):
            rows = _rows(bodies, q, part["body"], part["at"])
            drag += rows.T * [part[key] for key in ("along", "across", "turning")] @ rows
        for part in robot["wheel"]:
            along, across, _ = _rows(bodies, q + 1e-30j * u, part["body"], part.get("at", 0))
            drag += part["rolling"] * np.outer(along.real, along.real)
            held, bends = (
                [*held, across.real],
                [*bends, -(1e30 * across.imag + w * across.real) @ u],
            )
        asked = play(time, 1) + w * (play(time) - q[led])
        if inert:
            asked = play(time, 2) + w * (play(time, 1) + asked - 2 * u[led])
        matrix, zeros = np.array(held), np.zeros((len(held), len(held)))
        system = np.block([[mass if inert else drag, -matrix.T], [matrix, zeros]])
        found = np.linalg.solve(system, np.r_[force - inert * drag @ u, asked, bends])
        rate = np.r_[u, found[:size]] if inert else np.r_[found[:size], 0 * u]
        return rate, found[size:][: len(led)]

    times, start = period * (periods - 1 + np.linspace(0, 1, 401)), np.zeros(2 * size)
    settings: Any = {"t_eval": times, "rtol": 1e-6, "atol": 1e-6}
    states = solve_ivp(lambda *own: solved(*own)[0], (0, times[-1]), start, **settings).y.T
    rates, torques = map(np.array, zip(*map(solved, times, states), strict=True))
    used = [
        abs(states[:, 2 + i]).max() / b["limits"][1] for i, b in enumerate(bodies) if "limits" in b
    ]
    for key, peaks in (("max_rate", rates[:, led]), ("max_torque", torques)):
        used += [
            abs(own).max() / m[key] for m, own in zip(motors, peaks.T, strict=True) if key in m
        ]
    step, powers = states[-1] - states[0], (torques * rates[:, led])[1:]
    found = {"speed": np.hypot(*step[:2]) / period, "turn": step[2], "most_used": max(used)}
    paid = powers.clip(0).sum(axis=1).mean()
    return found | {"power": powers.sum(axis=1).mean(), "power_without_credit": paid}


def run(out: Path, small: bool = False) -> None:
    rows = []
    for (name, aim), own in pandas.read_csv(REFERENCE)[: 2 if small else None].groupby(
        ["robot", "aim"]
    ):
        file, key = ROBOTS / f"{name}.toml", "speed" if aim == "fastest" else "power"
        best = nl.stroke(nl.load_mechanism(file), None if aim == "fastest" else own["speed"].max())
        for _, row in own.iterrows():
            found = best.sine if row["harmonics"] == 1 else best
            assert found is not None
            again = replayed(tomllib.loads(file.read_text("utf-8")), found.columns, 20)
            ratios = np.array([again["speed"] / row["speed"], row["power"] / again["power"]])
            assert ratios[: 1 + (key == "power")].min() > 0.99 and again["most_used"] < 1.005
            numbers = {"reference": row[key], "ours": found.numbers[key], "replayed": again[key]}
            rows.append(dict(row[:3]) | numbers | {k: again[k] for k in ("most_used", "turn")})
    write_table(out / "strokes.csv", rows)


if __name__ == "__main__":
    main(run)
