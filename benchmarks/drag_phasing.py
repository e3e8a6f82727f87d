"""A fleet released together spreads into an even ring, under 8 x 8 gravity and Jacchia-Roberts."""

import time

import jax
import numpy as np

import jaxform as jf
from jaxform._solve import compile_solver

from ._timing import Row, main, peak_memory

DAY = 86400.0


def ring(count):
    """Seeded 3U craft at 500 km, which need most of the 180 days."""
    rng = np.random.default_rng(0)
    orbit = jf.orbits.Elements(6878e3, 1e-3, np.radians(97.4), 1.0)
    spread = rng.normal(size=(count, 6)) * np.repeat([100.0, 0.3], 3)
    forces = jf.ForceModel(
        gravity=jf.environment.GravityField.egm2008(8),
        sky=jf.environment.Sky("2030-03-15T06:00:00Z", 190 * DAY),
        atmosphere=jf.environment.JacchiaRoberts(120, 120, 2),
        craft=jf.spacecraft.Sphere(mass=rng.uniform(4.9, 5.1, count), area=0),
    )
    return jf.DragPhasingProblem(
        states=np.asarray(jf.orbits.elements_to_state(orbit)) + spread,
        forces=forces,
        area_range=[0.03, 0.1],
        gap="even",
        max_duration=180 * DAY,
    )


def timed(function, *arguments):
    """The value, and the wall and CPU time in seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    value = jax.block_until_ready(function(*arguments))
    return value, time.perf_counter() - wall, time.process_time() - cpu


def measure():
    for count in (10, 100):
        problem = ring(count)
        solver, _, compiling = timed(compile_solver, problem)
        solution, wall, cpu = timed(solver, problem)
        assert solution.result == jf.RESULTS.successful, solution.message
        yield Row(
            f"Drag phasing, {count} craft over {solution.duration / DAY:.0f} days",
            f"{wall:.1f} s wall, {cpu:.1f} s CPU, {solution.flights - 1} full flights",
            target="60 s" if count == 100 else "",
            compiling=compiling,
        )
    yield Row("The same, peak memory", peak_memory(), target="4 GB")
    check, wall, cpu = timed(jf.verify, solution)
    assert check.passed, check.message
    miss = check.measures["miss_m"]
    yield Row(
        "Its check flight, compiled too", f"{wall:.1f} s wall, {cpu:.1f} s CPU, {miss:.0f} m off"
    )


if __name__ == "__main__":
    main(measure)
