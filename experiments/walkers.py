"""Classic walkers, runners and hoppers, beside the values of separate programs.

Four are written as a `HybridSystem`: the simplest walker, the rimless wheel, the spring-mass runner
and a hopper. At full size, a walker with knees follows, and the compass walker's hip spring is
optimised for the steepest slope on which it is stable.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import natloco_jax as nl
from natloco_jax import plots

from .common import main, write_table

Rows = Iterator[tuple[str, float, float]]
Parameters = dict[str, Any]
COMPASS_DOUBLING = 0.0766356


def simplest_walker() -> nl.HybridSystem:
    """Garcia, Chatterjee, Ruina and Coleman's: a heavy hip on two legs with tiny feet."""

    def phases(p: Parameters) -> list[nl.Phase]:
        def field(x: Array) -> Array:
            theta, phi, rate, swing = x
            fall, weight = jnp.sin(theta - p["slope"]), jnp.cos(theta - p["slope"])
            return jnp.stack([rate, swing, fall, fall + (rate**2 - weight) * jnp.sin(phi)])

        def height(x: Array) -> Array:  # The foot passes through the ground until it is ahead.
            return jnp.where(x[1] < -0.02, 2 * x[0] - x[1], -1.0)

        def land(x: Array) -> Array:
            kept = jnp.cos(2 * x[0])
            return jnp.stack([-x[0], -2 * x[0], kept * x[2], (1 - kept) * kept * x[2]])

        return [nl.Phase(field, height, land, 12.0, lambda x: abs(x[0]) > 1)]

    states = {"theta": (0.1, 0.3), "phi": (0.2, 0.6), "rate": (-0.3, -0.1), "swing": (-0.03, 0)}
    return nl.HybridSystem(
        phases, states, {"slope": 0.009}, speed=lambda x, p: -x[2] * jnp.cos(x[0])
    )


def rimless_wheel(spokes: int = 8) -> nl.HybridSystem:
    """The state is the stance spoke's angle from the ground's normal, and its rate."""
    half = np.pi / spokes

    def phases(p: Parameters) -> list[nl.Phase]:
        def fall(x: Array) -> Array:
            return jnp.stack([x[1], p["gravity"] * jnp.sin(x[0] + p["slope"])])

        def land(x: Array) -> Array:
            return jnp.stack([x[0] - 2 * half, x[1] * np.cos(2 * half)])

        return [nl.Phase(fall, lambda x: half - x[0], land, 10.0, lambda x: x[1] < 0)]

    states, numbers = {"angle": (-half, -half), "rate": (0.5, 3)}, {"slope": 0.08, "gravity": 9.81}
    return nl.HybridSystem(phases, states, numbers, speed=lambda x, p: x[1] * jnp.cos(x[0]))


def hopping(states: dict[str, tuple[float, float]], parameters: Parameters) -> nl.HybridSystem:
    """A point mass on a sprung leg, from one apex to the next: fall, stance and rise.

    Mass, leg and gravity are one. The state is the height, the leg's angle ahead of the vertical,
    the forward and the upward speed, and the leg's rate in flight. The leg then swings on a spring
    whose frequency squared is `swing`. With an `attack`, it is held at that angle instead.
    """

    def phases(p: Parameters) -> list[nl.Phase]:
        def flight(x: Array) -> Array:
            return jnp.array([x[3], x[4], 0.0, -1.0, -p.get("swing", 0.0) * x[1]])

        def stance(x: Array) -> Array:
            push = p["k"] * (1 - x[0] / jnp.cos(x[1]))
            turning = -(x[2] + x[3] * jnp.tan(x[1])) * jnp.cos(x[1]) ** 2 / x[0]
            return jnp.array([x[3], turning, -push * jnp.sin(x[1]), push * jnp.cos(x[1]) - 1, 0.0])

        def height(x: Array) -> Array:
            return x[0] - jnp.cos(x[1])

        def lift(x: Array) -> Array:
            return (
                x.at[1].set(p["attack"]).at[4].set(0)
                if "attack" in p
                else x.at[4].set(stance(x)[1])
            )

        return [
            nl.Phase(flight, height, lambda x: x, 4.0, lambda x: x[0] < 0),
            nl.Phase(stance, lambda x: -height(x), lift, 4.0, lambda x: x[0] < 0.2),
            nl.Phase(flight, lambda x: x[3], lambda x: x, 4.0),
        ]

    def energy(x: Array, p: Parameters) -> Array:
        return x[0] + (x[2] ** 2 + x[3] ** 2) / 2

    ranges = dict.fromkeys(("height", "leg", "speed", "rise", "rate"), (0.0, 0.0)) | states
    return nl.HybridSystem(phases, ranges, parameters, speed=lambda x, p: x[2], energy=energy)


def kneed_walker() -> nl.Walker:
    """Two thighs on a hip, and two light shanks, in SI units."""
    thigh = {"mass": 0.75, "inertia": 0.0176, "com": 0.217, "length": 0.5}
    shank = {"mass": 0.05, "inertia": 1e-4, "com": 0.125, "limits": [-2.5, 0]}
    feet = [{"body": body, "at": 0.48, "radius": 0.02} for body in (3, 4)]
    body: Any = [thigh, thigh | {"at": 0}, shank | {"parent": 1}, shank | {"parent": 2}]
    return nl.Walker(body=body, foot=feet, gravity=9.81, slope=0.06)


def _events(diagram: nl.Diagram, kind: str) -> list[float]:
    return [event.value for event in diagram.events if event.kind == kind]


def simplest(out: Path) -> Rows:
    short, long = gaits = nl.walk(simplest_walker())
    plots.save_figure(plots.walk_overview(gaits), out / "simplest.png", "pdf")
    expected: Any = {
        "long step": (long, 0.200310900544, -0.199832473005, 3.88246375285, 0.589114),
        "short step": (short, 0.193937369810, -0.203866927442, 3.09610586808, 4.003864),
    }
    for name, (gait, theta, rate, time, multiplier) in expected.items():
        yield f"simplest walker, {name}: theta", gait.cycle.states[0, 0], theta
        yield "its rate", gait.cycle.states[0, 2], rate
        yield "its time", gait.period, time
        yield "its multiplier", gait.stability.max_multiplier, multiplier
    diagram = nl.follow(gaits.mechanism, range=(0.005, 0.016), depth=0)
    yield "slope of the period doubling", _events(diagram, "period-doubling")[0], 0.0150884


def wheel(out: Path) -> Rows:
    (gait,) = nl.walk(rimless_wheel(), starts=0)
    yield "rimless wheel: rate after impact", gait.require_cycle().states[0, 1], 1.095462839648
    yield "its multiplier", gait.cell("max_multiplier"), 0.5


def runner(out: Path) -> Rows:
    attack = np.pi / 6
    states = {"height": (0.87, 1.0), "leg": (attack, attack), "speed": (1.0, 1.3)}
    gaits = nl.walk(hopping(states, {"energy": 1.61, "k": 10.7, "attack": attack}), depth=0)
    apexes = sorted((g.require_cycle().states[0, 0], g.cell("max_multiplier")) for g in gaits)
    expected = (0.876814660846, 0.487996), (0.916831051414, 1.346216)
    for ours, theirs in zip(apexes, expected, strict=True):
        yield "spring-mass runner: apex height", ours[0], theirs[0]
        yield "its multiplier", ours[1], theirs[1]


def hopper(out: Path) -> Rows:
    """Raff, Rosa and Remy's. Gaits that travel leave hopping in place at its branch points."""
    system = hopping({"height": (1.05, 2.0)}, {"energy": 1.5, "k": 40.0, "swing": 5.0})
    diagram = nl.follow(system, range=(1.1, 1.8), depth=1)
    print(diagram)
    plots.save_figure(plots.bifurcation_diagram(diagram), out / "hopper.png", "pdf")
    points = [e.value for e in diagram.events if e.kind == "branch-point" and e.branch == 1]
    for ours, theirs in zip(points, (1.246740, 1.614433), strict=True):
        yield "hopper: energy of a branch point", ours, theirs


def steepest(out: Path) -> None:
    """Maximise the slope on which the compass walker's multipliers stay within 0.9."""
    compass = nl.load_mechanism("compass")
    best = nl.optimize(
        lambda walker, gait: -walker.parameters["slope"],
        compass,
        nl.walk(compass, starts=0).steadiest,
        {"slope": (0.02, 0.3), "body2.k2": (0.0, 10.0)},
        constraints=lambda walker, gait: 0.9 - gait.max_multiplier,
        stability=True,
    )
    print(best)
    gait: Any = best.gaits[0]
    numbers = {name: gait.cell(name) for name in ("max_multiplier", "friction", "share")}
    write_table(out / "steepest.csv", [dict(best.parameters) | numbers])
    if not (
        best.certified and gait.cell("stability") == "stable" and gait.slope > COMPASS_DOUBLING
    ):
        raise RuntimeError("the optimised walker is not stable on a steeper slope")


def run(out: Path, small: bool = False) -> None:
    parts = (wheel, hopper) if small else (simplest, wheel, runner, hopper)
    rows = [row for part in parts for row in part(out)]
    names = ("case", "ours", "expected")
    write_table(out / "classics.csv", (dict(zip(names, row, strict=True)) for row in rows))
    if any(abs(ours / expected - 1) > 5e-6 for _, ours, expected in rows):
        raise RuntimeError("a value differs from the expected one")
    if not small:
        print(gaits := nl.walk(kneed_walker(), np.linspace(0.05, 0.1, 6), depth=0))
        plots.save_figure(plots.walk_overview(gaits), out / "knees.png", "pdf")
        steepest(out)


if __name__ == "__main__":
    main(run)
