"""Result codes: they survive `jit` and `vmap`, and print as a sentence."""

from typing import Any

import equinox as eqx


class RESULTS(eqx.Enumeration):
    """How a solve or a propagation ended. Compare with `==`; `RESULTS[code]` is the sentence."""

    successful: Any = "Solved."
    infeasible: Any = "No plan was found that meets the constraints."
    not_converged: Any = "The solver did not converge, so it is unknown whether a plan exists."
    mesh_too_coarse: Any = (
        "The mesh is too coarse: between its points the plan leaves the dynamics or crosses a path "
        "constraint."
    )
    invalid_input: Any = (
        "An input is NaN or out of range. Construct the problem outside jit and vmap to see which."
    )
    max_steps_reached: Any = "The integrator ran out of steps before the last time. End sooner."
    accuracy_not_met: Any = (
        "The integration error is larger than the accuracy asked for. Ask for less accuracy or a "
        "shorter span."
    )
    nonfinite: Any = (
        "The dynamics returned NaN or infinity. Check the vector field and its parameters along "
        "the trajectory."
    )
    singular: Any = (
        "The generating function is too near a singularity for these ends: some momentum hardly "
        "moves the final position. Change the duration a little, or use exact_arcs."
    )
    hit_ground: Any = (
        "A craft met the ground, or re-entered, before the last time. Raise its orbit or end "
        "sooner."
    )
    left_window: Any = (
        "A craft left the window that it was to keep. Widen the window, or give the actuator more "
        "authority."
    )


def sentence_of(result: RESULTS) -> str:
    """A known result code's cause and remedy."""
    return RESULTS[result]  # type: ignore[misc]


def status_of(result: RESULTS) -> str:
    """The summary's `status` for a known result code, before the second flight has its say."""
    if result == RESULTS.successful:
        return "solved"
    if result == RESULTS.infeasible or result == RESULTS.hit_ground:
        return "infeasible"
    return "check_failed" if result == RESULTS.left_window else "not_converged"
