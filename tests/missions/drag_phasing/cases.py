"""Fleets for the tests. Those of one size and force model share a compilation."""

import functools

import numpy as np

import jaxform as jf

DAY, EPOCH = 86400.0, "2030-03-15T06:00:00Z"
MU, RADIUS = 3.986004418e14, 6378137.0


@functools.cache
def sky():
    return jf.environment.Sky(EPOCH, 80 * DAY)


def simple(behind, *, height=450e3, e=0.0, i=60.0, raised=0.0, j2=1.08262668e-3, **keys):
    """Craft `behind` the first by these lengths, under J2 in exponential air."""
    body, a = jf.orbits.Body(j2=j2), RADIUS + height
    mean = [
        jf.orbits.Elements(a + more, e, np.radians(i), 0.5, 1.0, -length / a)
        for length, more in np.broadcast(behind, raised)
    ]
    states = [jf.orbits.elements_to_state(jf.orbits.mean_to_osculating(m, body)) for m in mean]
    air = keys.pop("density", 2e-12), 450e3, keys.pop("scale_height", 60e3)
    forces = jf.ForceModel(
        gravity=jf.forces.ZonalGravity(body),
        sky=sky(),
        atmosphere=jf.environment.ExponentialAtmosphere(*air),
        craft=jf.spacecraft.Sphere(mass=np.broadcast_to(keys.pop("mass", 10.0), len(mean)), area=0),
    )
    keys = {"area_range": [0.03, 0.15], "gap": 200e3, "max_duration": 60 * DAY} | keys
    return jf.DragPhasingProblem(states=np.array(states), forces=forces, **keys)
