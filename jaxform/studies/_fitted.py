"""A fit's covariance as errors of a plan that starts from it."""

import os

import numpy as np

from .._core import Disturbance, InputError, as_floats, concrete
from .._solve import AbstractSolution
from ..environment import Epoch
from ..estimation import Estimate
from ..missions._mission import AbstractPlanSolution, traced_plan
from ..missions._reporting import length_text
from ..missions.orbit_fit._solution import OrbitFitSolution
from ..orbits import rotation_inertial_to_rtn

Fitted = OrbitFitSolution | Estimate | str | os.PathLike[str]

_SAME_STATE = np.repeat([1e-2, 1e-5], 3)  # m and m/s


def fitted_errors(solution: AbstractSolution, fit: Fitted) -> Disturbance:
    """Independent errors of one standard deviation, along a first axis, with a row for a chief.

    A craft is known by its state. So names and order do not matter, and another fit is refused.
    """
    if not isinstance(solution, AbstractPlanSolution) or not concrete(solution):
        raise InputError("orbit_fit goes with a mission's solution, outside jit and vmap.")
    plan, estimate = traced_plan(solution), _estimate(fit, solution._epoch())
    starts, states = np.asarray(plan.start), np.asarray(estimate.states)
    offsets = starts[:, None] - states[None]
    same = (np.abs(offsets) <= _SAME_STATE).all(axis=2)
    for name, found, offset in zip(
        solution._names(), same[plan.unsteered :], offsets[plan.unsteered :], strict=True
    ):
        if not found.any():
            distance = length_text(np.linalg.norm(offset[:, :3], axis=1).min())
            raise InputError(
                f"{name} does not start from this fit, whose nearest craft is {distance} away. "
                "Start every craft from it, or give position and velocity in place of orbit_fit."
            )
    same &= same.cumsum(axis=1) == 1
    taken = np.flatnonzero(same.any(axis=0)).tolist()
    modes = np.concatenate(
        [_modes(estimate, craft)[:, None] * same[None, :, craft, None] for craft in taken]
    )
    errors = modes[..., :6], modes[..., 7], np.zeros((*modes.shape[:2], 3)), modes[..., 6]
    return Disturbance(*map(as_floats, errors))


def _estimate(fit: Fitted, epoch: Epoch | None) -> Estimate:
    if isinstance(fit, OrbitFitSolution):
        return fit.estimate(None if fit.problem.epoch is None else epoch)
    if isinstance(fit, str | os.PathLike):
        return Estimate.load(fit, epoch)
    if not isinstance(fit, Estimate):
        raise InputError(
            "orbit_fit must be the solution of an orbit-fit, the folder that it was saved into, or "
            f"an estimation.Estimate, not {type(fit).__name__}."
        )
    return fit


def _modes(estimate: Estimate, craft: int) -> np.ndarray:
    """Rows whose squares add up to the covariance: of the state in RTN, and shares of cd and cr."""
    state, covariance, cd, cr = (
        np.asarray(x)[craft]
        for x in (estimate.states, estimate.covariance, estimate.cd, estimate.cr)
    )
    # By the correlations, since the variances differ by twelve powers of ten.
    sigmas = np.sqrt(np.diag(covariance))
    scales = np.where(sigmas > 0, sigmas, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    modes = (vectors * np.sqrt(np.maximum(values, 0))).T * sigmas
    axes = np.asarray(rotation_inertial_to_rtn(state))
    coefficients = np.array([cd, cr])
    shares = modes[:, 6:] / np.where(coefficients == 0, np.inf, coefficients)
    return np.hstack([(modes[:, :6].reshape(-1, 2, 3) @ axes.T).reshape(-1, 6), shares])
