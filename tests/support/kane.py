"""Fields by SymPy's Kane method, which shares nothing with the package."""

import numpy as np
import sympy as sp
from sympy.physics import mechanics as me


def kane_field(joints, assemble):
    """f(shape, (v_x, v_y, omega, *rates), torque) -> the rates of those velocities.

    `assemble(frame, shape)` gives the bodies as (mass, inertia, position, frame), the knife
    edges as (position, frame), and the potential. The first edge removes v_y, and a second omega.
    """
    theta, *shape = q = me.dynamicsymbols(f"q:{joints + 1}", real=True)
    v_x, v_y, omega, *rates = u = me.dynamicsymbols(f"u:{joints + 3}", real=True)
    torque = sp.symbols(f"tau:{joints}")
    world = me.ReferenceFrame("N")
    carrier = world.orientnew("A", "Axis", [theta, world.z])
    carrier.set_ang_vel(world, omega * world.z)
    origin = me.Point("O")
    origin.set_vel(world, v_x * carrier.x + v_y * carrier.y)
    kinematics = {c.diff(): rate for c, rate in zip(q, [omega, *rates], strict=True)}

    def frame(angle):
        turned = carrier.orientnew("B", "Axis", [angle, carrier.z])
        turned.set_ang_vel(carrier, sp.sympify(angle).diff("t").subs(kinematics) * carrier.z)
        return turned

    def point(position):
        located = origin.locatenew("P", position)
        located.set_vel(world, origin.vel(world) + position.dt(world).subs(kinematics))
        return located

    parts, edges, potential = assemble(frame, shape)
    bodies = []
    for mass, inertia, position, own in parts:
        centre = point(position)
        bodies.append(
            me.RigidBody("b", centre, own, mass, (me.inertia(own, 0, 0, inertia), centre))
        )
    loads = []
    for angle, applied in zip(shape, torque, strict=True):
        moment = (applied - sp.diff(potential, angle)) * carrier.z
        loads += [(frame(angle), moment), (carrier, -moment)]
    dependent = [v_y, omega][: len(edges)]
    free = [speed for speed in u if speed not in dependent]
    method = me.KanesMethod(
        world,
        q,
        free,
        [key - value for key, value in kinematics.items()],
        u_dependent=dependent,
        velocity_constraints=[point(at).vel(world).dot(own.y) for at, own in edges],
    )
    method.kanes_equations(bodies, loads)
    system = sp.lambdify([q, u, torque], [method.mass_matrix, method.forcing], cse=True)
    order = [[*free, *dependent].index(speed) for speed in u]

    def field(angles, velocities, torques):
        mass, forcing = system([0.3, *angles], velocities, torques)
        return np.linalg.solve(np.array(mass, float), np.array(forcing, float).ravel())[order]

    return field


def chain_field(chain):
    """The field of a `Chain`."""

    def assemble(frame, shape):
        parts, start = [], 0 * frame(0).x
        for i in range(chain.joints + 1):
            own = frame(sum(shape[:i]))
            parts.append((chain.mass[i], chain.inertia[i], start + chain.com[i] * own.x, own))
            start = start + chain.length[i] * own.x if i < chain.joints else start
        springs = zip(chain.k2, chain.k4, shape, strict=True)
        potential = sum(k2 * d**2 / 2 + k4 * d**4 / 4 for k2, k4, d in springs)
        for k, (i, j) in zip(chain.coupling, chain.pairs, strict=True):
            potential += k * (shape[i - 1] - shape[j - 1]) ** 2 / 2
        return parts, [(0 * start, frame(0))], potential

    return kane_field(chain.joints, assemble)
