"""Orekit's trajectories, and the force models that they were flown in."""

import functools
import json
from pathlib import Path

import jaxform as jf

DATA = json.loads((Path(__file__).parents[1] / "data" / "force-model.json").read_text())
ORBITS = {orbit["name"]: orbit for orbit in DATA["orbits"]}
CONSTANTS = DATA["constants"]


@functools.cache
def field():
    return jf.environment.GravityField.egm2008(20)


def sky_of(orbit, **options):
    return jf.environment.Sky(orbit["epoch_utc"], orbit["times"][-1], **options)


def forces_of(orbit, sky, craft=None):
    """Each force by its name in the data."""
    craft = craft or jf.spacecraft.Sphere(**orbit["spacecraft"])
    shadow = jf.environment.ConicalShadow(CONSTANTS["shadow_radius"])
    air = jf.environment.ExponentialAtmosphere(*orbit["atmosphere"].values())
    return {
        "harmonics_20x20": jf.forces.SphericalHarmonics(field(), sky),
        "sun": jf.forces.SunGravity(sky),
        "moon": jf.forces.MoonGravity(sky),
        "srp": jf.forces.Radiation(sky, craft, shadow=shadow),
        "drag": jf.forces.Drag(sky, craft, air),
    }
