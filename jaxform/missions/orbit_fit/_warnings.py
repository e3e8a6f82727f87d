"""What a fit set aside or doubts, in words."""

from collections.abc import Iterator

import numpy as np

from ...estimation._batch import Fit
from ...estimation._manoeuvres import Manoeuvre
from ...estimation._variational import COEFFICIENTS
from .._reporting import length_text
from ._problem import OrbitFitProblem

_POORLY = 0.3  # of a coefficient: a larger standard deviation is worth a warning


def when(problem: OrbitFitProblem, time: float) -> str:
    date = "" if problem.epoch is None else f" ({problem.epoch.utc(float(time))[0][:19]}Z)"
    return f"t = {time:.0f} s{date}"


def manoeuvre_text(problem: OrbitFitProblem, name: str, found: Manoeuvre) -> str:
    return (
        f"{name} changes its orbit at about {when(problem, float(found.time))}, as by a manoeuvre "
        f"of {np.linalg.norm(found.delta_v):.2g} m/s."
    )


def warnings_of(problem: OrbitFitProblem, craft: int, fit: Fit) -> Iterator[str]:
    """`fit` is that craft's, on the host."""
    name, times = problem.names[craft], np.asarray(problem.observations.times)[craft]
    if np.isfinite(fit.manoeuvre.time):
        yield f"{manoeuvre_text(problem, name, fit.manoeuvre)} Only the data after it are fitted."
    if not fit.converged:
        return
    if np.isfinite(fit.unfitted.time):
        yield f"{manoeuvre_text(problem, name, fit.unfitted)} " + (
            "Only later data show it, so the fit does not allow for it. Set epoch after it."
            if fit.unfitted.time < float(problem.fit)
            else "The prediction does not allow for it."
        )
    if fit.outliers.any():
        sizes = np.where(fit.outliers, np.linalg.norm(fit.residuals, axis=1), 0)
        last = np.flatnonzero((fit.outliers | fit.used) & (times <= float(problem.fit) + 1e-6))[-1]
        yield (
            f"{fit.outliers.sum()} of {np.sum(fit.outliers | fit.used | fit.compared)} positions "
            f"of {name} were set aside as outliers. The worst is {length_text(sizes.max())} off, "
            f"at {when(problem, times[sizes.argmax()])}."
            + " The fit's last is among them, so a manoeuvre may have begun."
            * int(sizes[last] > 0)
        )
    sigmas = np.sqrt(np.diag(fit.covariance)[6:])
    for key, value, sigma, fitted in zip(
        COEFFICIENTS, fit.parameters[6:], sigmas, fit.fitted, strict=True
    ):
        estimate = f"The {key} of {name} comes out at {value:.3g} ± {sigma:.2g}"
        if key in problem.estimate and not fitted:
            yield (
                f"The {key} of {name} cannot be observed: it does too little over this span. It "
                f"stays at {value:.4g}, and the covariance leaves it out. Fit a longer span, or do "
                "not estimate it."
            )
        elif fitted and value + 2 * sigma < 0:
            yield f"{estimate}, which no craft has. Look for a thrust, or a force that is missing."
        elif fitted and sigma > _POORLY * value:
            yield f"{estimate}, so it is poorly observed. Fit a longer span."
