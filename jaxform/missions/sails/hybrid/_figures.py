"""The figures of a hybrid establishment."""

from matplotlib.figure import Figure

from ...._core import Verification
from .._figures import flight_figures
from ._solution import HybridEstablishmentSolution


def draw(solution: HybridEstablishmentSolution, flight: Verification) -> dict[str, Figure]:
    return {} if flight.states is None else flight_figures(flight, solution.problem.names)
