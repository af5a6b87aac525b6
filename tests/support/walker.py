"""A walker in NumPy and SciPy, which shares no code and no coordinates with the package.

Each body is free, with its own position and angle. Multipliers hold the hinges, the locked knees
and the stance foot. Points are complex: x points into the ground, and y forward.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class Step(NamedTuple):
    """The `state` after a landing, and what was seen on the way there."""

    state: np.ndarray
    time: float
    distance: float
    friction: float
    lost: float


def _point(at):
    return complex(*np.atleast_1d(at))


class FreeBodies:
    """From the tables of a walker on hinges. A knee is the joint of a foot's body, with limits."""

    def __init__(self, body, foot, gravity, slope, **_):
        self.bodies, self.count, self.gravity = body, len(body), gravity * np.exp(1j * slope)
        self.centres = np.array([_point(own["com"]) for own in body])
        self.masses = np.array([[own["mass"], own["mass"], own["inertia"]] for own in body]).ravel()
        self.hinges = []
        for child, own in enumerate(body[1:], 1):
            parent = own.get("parent", child) - 1
            self.hinges.append((parent, child, _point(own.get("at", body[parent].get("length")))))
        self.feet = [(own["body"] - 1, _point(own["at"]), own.get("radius", 0)) for own in foot]
        self.knees = [own for own, *_ in self.feet if "limits" in body[own]]

    def arm(self, q, body, at):
        return (at - self.centres[body]) * np.exp(1j * q[3 * body + 2])

    def place(self, q, body, at):
        return complex(*q[3 * body : 3 * body + 2]) + self.arm(q, body, at)

    def contact(self, q, foot):
        body, at, radius = self.feet[foot]
        return self.place(q, body, at) + radius

    def bend(self, child):
        """The row that gives a joint's angle."""
        row = np.zeros(3 * self.count)
        row[[3 * child + 2, 3 * self.hinges[child - 1][0] + 2]] = 1, -1
        return row

    def constraints(self, q, u, foot, locked):
        """A and b, such that A u = 0 and A u' = b. The foot's two rows are first."""

        def moving(body, at, radius=0):
            row, arm = np.zeros(3 * self.count, complex), self.arm(q, body, at)
            row[3 * body : 3 * body + 3] = 1, 1j, 1j * (arm + radius)
            return np.append(row, arm * u[3 * body + 2] ** 2)

        points = [moving(*self.feet[foot])]
        points += [moving(parent, at) - moving(child, 0) for parent, child, at in self.hinges]
        rows = [part for row in points for part in (row.real, row.imag)]
        rows = np.array(rows + [np.append(self.bend(knee), 0) for knee in locked])
        return rows[:, :-1], rows[:, -1]

    def respond(self, rows, push, target):
        """The x with M x = push + A' r and A x = target, and the ground's part of r."""
        matrix = np.block([[np.diag(self.masses), -rows.T], [rows, np.zeros((len(rows),) * 2)]])
        found = np.linalg.solve(matrix, np.append(push, target))
        return found[: len(push)], complex(*found[len(push) : len(push) + 2])

    def acceleration(self, y, foot, locked):
        q, u = np.split(y, 2)
        push = self.masses * np.tile([self.gravity.real, self.gravity.imag, 0], self.count)
        for child, own in enumerate(self.bodies[1:], 1):
            row = self.bend(child)
            push -= row * (own.get("k2", 0) * (row @ q) + own.get("damping", 0) * (row @ u))
        rows, target = self.constraints(q, u, foot, locked)
        return self.respond(rows, push, target)

    def impact(self, y, foot, locked):
        q, u = np.split(y, 2)
        rows = self.constraints(q, u, foot, locked)[0]
        after, impulse = self.respond(rows, self.masses * u, np.zeros(len(rows)))
        return np.append(q, after), impulse

    def free(self, state, foot):
        """The free bodies, from the joints, the first body's pitch, and the rates of those."""
        shape, rates = np.split(np.asarray(state), 2)
        angles, origins = [shape[-1]], [0j]
        for parent, child, at in self.hinges:
            angles.append(angles[parent] + shape[child - 1])
            origins.append(origins[parent] + at * np.exp(1j * angles[parent]))
        centres = origins + self.centres * np.exp(1j * np.array(angles))
        q = np.column_stack([centres.real, centres.imag, angles]).ravel()
        q[::3] -= self.contact(q, foot).real
        rows = np.vstack([self.constraints(q, 0 * q, foot, [])[0], self.joints()])
        return np.append(q, np.linalg.solve(rows, np.append(np.zeros(2 * self.count), rates)))

    def joints(self):
        return np.array([*map(self.bend, range(1, self.count)), np.eye(3 * self.count)[2]])

    def phase(self, y, foot, locked, guard):
        """The time and the state at which `guard` falls to zero, and the friction until then."""

        def field(_, y):
            return np.append(np.split(y, 2)[1], self.acceleration(y, foot, locked)[0])

        guard.terminal, guard.direction = True, -1
        unit = np.sqrt(abs(self.feet[0][1]) / abs(self.gravity))
        options = dict(events=guard, rtol=1e-12, atol=1e-13, max_step=unit / 8, dense_output=True)
        run = solve_ivp(field, (0, 30 * unit), y, "DOP853", **options)
        assert run.status == 1, "the event never came"
        forces = [self.acceleration(x, foot, locked)[1] for x in run.sol(run.t).T]
        return run.t[-1], run.y[:, -1], max(abs(force.imag / force.real) for force in forces)

    def step(self, state, foot):
        """From just after this `foot` has landed, to just after the other has."""
        y = first = self.free(state, foot)
        size, time, friction = 3 * self.count, 0.0, 0.0

        def apart(y):
            return self.contact(y, 1 - foot) - self.contact(y, foot)

        def height(_, y):  # The foot scuffs through the ground until it is well ahead.
            return -apart(y).real if apart(y).imag > -0.4 * apart(first).imag else -1.0

        if self.knees:
            row, stance = self.bend(self.knees[1 - foot]), [self.knees[foot]]
            time, y, friction = self.phase(y, foot, stance, lambda _, y: -row @ y[:size])
            y = self.impact(y, foot, self.knees)[0]
        rest, before, grip = self.phase(y, foot, self.knees, height)
        y, impulse = self.impact(before, 1 - foot, self.knees[1 - foot :][:1])
        distance = self.masses[1::3] @ (y - first)[1:size:3] / self.masses[1::3].sum()
        lost = self.masses @ (before[size:] ** 2 - y[size:] ** 2) / 2
        friction = max(friction, grip, abs(impulse.imag / impulse.real))
        return Step(
            (y.reshape(2, -1) @ self.joints().T).ravel(), time + rest, distance, friction, lost
        )

    def steps(self, state, count):
        """So many steps, the first of them on the first foot."""
        found = [self.step(state, 0)]
        while len(found) < count:
            found.append(self.step(found[-1].state, len(found) % 2))
        return found
