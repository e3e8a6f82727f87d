"""Draw the figures of the models and methods. Name some to draw only those."""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jaxform as jf
from jaxform.report.figures import new_figure

from .pictures import keep

# A page's figure, as a built-in example and the name of one of its own.
FROM_EXAMPLES = {
    "planning": ("reconfiguration", "manoeuvres"),
    "keeping": ("formation-keeping", "relative_vectors"),
    "orbit-determination": ("orbit-fit", "prediction"),
    "drag-phasing": ("drag-phasing", "phase"),
    "electrochromic": ("electrochromic-four", "projections"),
    "tetrahedron": ("tetrahedron-repair", "quality"),
    "sails": ("sail-design", "quality"),
    "slot-sequence": ("slot-sequence", "sequence"),
    "dust-phasing": ("dust-phasing", "trajectory"),
    "libration-deployment": ("libration-deployment", "trajectories"),
}
RADIUS, EPOCH = 6978e3, "2030-03-15T06:00:00Z"


def _relative_orbit(elements: list[float], orbits: float = 1) -> np.ndarray:
    """RTN positions under a point mass, from relative elements in metres."""
    chief = jf.orbits.Elements(a=RADIUS, e=0.001, i=1.7)
    deputy = jf.orbits.relative_to_elements(chief, jnp.array(elements) / RADIUS)
    starts = [jf.orbits.elements_to_state(each) for each in (chief, deputy)]
    kepler = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0))
    states = jf.propagate(kepler, jnp.stack(starts), np.linspace(0, 5801 * orbits, 400)).states
    return np.asarray(jax.vmap(jf.orbits.state_inertial_to_rtn)(states[:, 0], states[:, 1]))


def relative_motion() -> Figure:
    figure, (axes,) = new_figure("What the relative elements do in the orbit plane", height=2.8)
    cases = {
        "a δe = 200 m": ([0, 0, 0, 200, 0, 0.0], 1),
        "and a δλ = 1000 m": ([0, 1000, 0, 200, 0, 0.0], 1),
        "and a δa = 40 m": ([40, 0, 0, 200, 0, 0.0], 3),
    }
    for label, case in cases.items():
        path = _relative_orbit(*case)
        axes.plot(path[:, 1], path[:, 0], label=label)
    axes.plot(0, 0, "k+", label="chief")
    axes.set(xlabel="Along-track (m)", ylabel="Radial (m)", aspect="equal")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def safety() -> Figure:
    figure, panels = new_figure("Two relative orbits, seen along the track", columns=2, sharey=True)
    cases = {"δe parallel to δi": [0, 0, 0, 300, 0, 400.0], "At 80°": [0, 0, 0, 300, 394, 69.0]}
    turn = np.linspace(0, 2 * np.pi, 200)
    for axes, (title, elements) in zip(panels, cases.items(), strict=True):
        path, least = _relative_orbit(elements), jf.orbits.least_radial_normal_distance(elements)
        axes.plot(path[:, 2], path[:, 0])
        axes.fill(100 * np.cos(turn), 100 * np.sin(turn), color="#d55e00", alpha=0.25)
        axes.annotate("100 m", (0, 0), ha="center", va="center")
        axes.set(title=f"{title}: at least {least:.0f} m", xlabel="Cross-track (m)", aspect="equal")
    panels[0].set_ylabel("Radial (m)")
    return figure


def forces() -> Figure:
    figure, (axes,) = new_figure("Entering an eclipse at a height of 600 km", height=3.2)
    seconds = np.linspace(-10, 10, 801)
    angles = np.pi - np.arcsin(6378137 / RADIUS) + 2 * np.pi * seconds / 5801
    places = RADIUS * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    for shadow in (jf.environment.ConicalShadow(), jf.environment.CylindricalShadow()):
        light = jax.vmap(shadow, (0, None))(places, jnp.array([1.496e11, 0, 0]))
        axes.plot(seconds, light, label=type(shadow).__name__)
    axes.set(xlabel="Time (s)", ylabel="Share of sunlight")
    axes.legend(frameon=False)
    return figure


def environment() -> Figure:
    figure, (axes,) = new_figure("The air above the north pole, under a quiet and an active Sun")
    sky, heights = jf.environment.Sky(EPOCH, 86400), np.linspace(150e3, 900e3, 151)
    places = sky.pole(0.0) * (6356752 + heights[:, None])
    models = {jf.environment.JacchiaRoberts: (3, "-"), jf.environment.Nrlmsise00: (15, "--")}
    for flux, colour in ((70, "#0072b2"), (220, "#d55e00")):
        for model, (index, style) in models.items():
            density = jax.vmap(model(flux, flux, index).density, (None, None, 0))(sky, 0.0, places)
            label = f"{model.__name__}, F10.7 = {flux}"
            axes.semilogy(heights / 1e3, density, style, color=colour, label=label)
    axes.set(xlabel="Height (km)", ylabel="Density (kg/m³)")
    axes.legend(frameon=False)
    return figure


def integrators() -> Figure:
    figure, (axes,) = new_figure("A day of the fast path, against Kepler's solution")
    kepler, asked = jf.dynamics.Inertial(jf.forces.ZonalGravity(degree=0)), np.logspace(-4, 1, 11)
    for label, (a, e) in {"Low orbit": (RADIUS, 0.001), "Molniya": (26600e3, 0.74)}.items():
        anomalies = 0.0, 86400 * (3.986004418e14 / a**3) ** 0.5
        orbits = [jf.orbits.Elements(a, e, 1.1, mean_anomaly=x) for x in anomalies]
        start, end = map(jf.orbits.elements_to_state, orbits)
        flown = [jf.propagate(kepler, start, 86400, accuracy=x).states for x in asked]
        axes.loglog(
            asked, [np.linalg.norm((x - end).ravel()[:3]) for x in flown], "o-", label=label
        )
    axes.loglog(asked, asked, "k:", label="asked for")
    axes.set(xlabel="accuracy (m)", ylabel="Error (m)")
    axes.legend(frameon=False)
    return figure


def optimal_control() -> Figure:
    figure, (axes,) = new_figure("A double integrator comes to rest on the least fuel", height=3.4)
    problem = jf.ControlProblem(
        dynamics=lambda t, x, u, args: jnp.array([x[1], u[0]]),
        absolute_cost=lambda t, x, u, args: u,
        control_set=jf.control.Box(-1, 1),
        start=[1, 0],
        target=[0, 0],
        duration=3,
    )
    solution = jf.solve(problem)
    axes.plot(solution.times, solution.controls[:, 0], label="control")
    axes.plot(solution.times, -solution.costates[:, 1], label="minus the speed's costate")
    axes.set(xlabel="Time")
    axes.legend(frameon=False)
    return figure


DRAWN: dict[str, Callable[[], Figure]] = {
    draw.__name__.replace("_", "-"): draw
    for draw in (relative_motion, safety, forces, environment, integrators, optimal_control)
}

if __name__ == "__main__":
    jf.setup()
    for stem in sys.argv[1:] or [*DRAWN, *FROM_EXAMPLES]:
        if stem in DRAWN:
            keep(DRAWN[stem](), stem)
        else:
            example, name = FROM_EXAMPLES[stem]
            keep(jf.solve(jf.load(example)).plot()[name], stem)
