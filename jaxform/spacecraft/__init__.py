"""A craft's surfaces and how it points."""

from ._attitude import (
    AbstractAttitude,
    InertialPointing,
    OrbitPointing,
    SunPointing,
    Turned,
    VelocityPointing,
    body_rates,
    torque,
)
from ._rotations import (
    euler_to_rotation,
    quaternion_to_rotation,
    rotation_to_euler,
    rotation_to_quaternion,
)
from ._surfaces import AbstractSurface, Panels, Sphere

__all__ = [
    "AbstractAttitude",
    "AbstractSurface",
    "InertialPointing",
    "OrbitPointing",
    "Panels",
    "Sphere",
    "SunPointing",
    "Turned",
    "VelocityPointing",
    "body_rates",
    "euler_to_rotation",
    "quaternion_to_rotation",
    "rotation_to_euler",
    "rotation_to_quaternion",
    "torque",
]
