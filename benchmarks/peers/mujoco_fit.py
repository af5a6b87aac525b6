"""A fit by `mujoco.sysid`: single shooting with finite differences, on MuJoCo's threaded rollouts.

The residual changes compiled models in place, which is quicker than sysid's own, that compiles one
for each trial. Without sysid's extra packages, SciPy's least squares takes the same residual.
"""

import copy
import functools
import os
from typing import Any

import mujoco
import numpy as np
from mujoco import rollout, sysid
from scipy.optimize import least_squares

STEP, TORQUE = 0.02, 0.08
NAME = "mujoco.sysid" if hasattr(sysid, "optimize") else "SciPy on MuJoCo"
_LINK = '<geom type="box" size="0.1 0.01 0.03" pos="0.1 0 0" density="1000"/>'
MODEL = f"""<mujoco>
<option timestep="{STEP}" integrator="RK4" density="1000" viscosity="0.3">
<flag contact="disable"/></option>
<worldbody><body>
<joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 1 0"/><joint/>{_LINK}
<body pos="0.2 0 0"><joint name="neck" stiffness="0.12" damping="0.004"/>{_LINK}
<body pos="0.2 0 0"><joint stiffness="0.05" damping="0.003"/>{_LINK}</body></body>
</body></worldbody><actuator><motor joint="neck"/></actuator></mujoco>"""
TRUTH = {"body2.k2": 0.12, "body3.k2": 0.05, "body3.damping": 0.003}


def positions(models: list[Any], datas: list[Any], trials: np.ndarray, rows: int) -> np.ndarray:
    """qpos at each row, for trials of the parameters' logarithms, the phase, qpos and qvel."""
    for model, trial in zip(models, np.exp(trials[:, :3]), strict=False):
        model.jnt_stiffness[3:], model.dof_damping[4] = trial[:2], trial[2]
    every = round(STEP / models[0].opt.timestep)
    middles = (np.arange(every * (rows - 1)) + 0.5) * STEP / every
    torques = TORQUE * np.sin(2 * np.pi * middles + trials[:, 3:4])[..., None]
    first = np.pad(trials[:, 4:], ((0, 0), (1, 0)))
    states = rollout.rollout(models[: len(trials)], datas, first, torques, persistent_pool=True)[0]
    return np.concatenate([first[:, None], states[:, every - 1 :: every]], axis=1)[..., 1:6]


def record(rows: int) -> np.ndarray:
    """The true motion, from 1.3 periods after rest, with steps of a fortieth of a row."""
    model, skipped = mujoco.MjModel.from_xml_string(MODEL), 65
    model.opt.timestep = STEP / 40
    trial = np.hstack([np.log(list(TRUTH.values())), 0, [1, -2, 2.5], np.zeros(7)])
    return positions([model], [mujoco.MjData(model)], trial[None], rows + skipped)[0, skipped:]


def fit(seen: np.ndarray, noise: np.ndarray, rough: list[float], phase: float) -> tuple[float, Any]:
    """The cost and the values that one start reaches. It is told the `noise` of each column."""
    model = mujoco.MjModel.from_xml_string(MODEL)
    models = [copy.copy(model) for _ in range(14)]
    datas = [mujoco.MjData(model) for _ in range(os.cpu_count() or 1)]
    run = functools.partial(positions, models, datas, rows=len(seen))

    def residual(x: np.ndarray) -> np.ndarray:
        misfit = (run(x.reshape(14, -1).T) - seen) / noise
        return misfit.reshape(len(misfit), -1).T.reshape(-1, *x.shape[1:])

    slope, _ = np.polyfit(STEP * np.arange(5), seen[:5], 1)
    start = np.hstack([np.log(rough), phase, seen[0], slope])
    room = np.hstack([np.full(3, 2.5), np.full(11, 10.0)])
    if NAME == "mujoco.sysid":
        unknowns = sysid.ParameterDict()
        unknowns.add(sysid.Parameter("x", start, start - room, start + room))
        found = sysid.optimize(
            unknowns,
            lambda x, _: ([residual(x)], None, None),
            verbose=False,
            xtol=1e-5,
            max_iters=60,
        )[1]
    else:
        found = least_squares(residual, start, bounds=(start - room, start + room), max_nfev=60)
    return float((residual(found.x) ** 2).mean()), np.exp(found.x[:3])
