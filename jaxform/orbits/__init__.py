"""Constants, orbital elements and frames."""

from ._anomalies import (
    eccentric_to_mean,
    eccentric_to_true,
    mean_to_eccentric,
    mean_to_true,
    true_to_eccentric,
    true_to_mean,
)
from ._constants import Body
from ._elements import Elements, elements_to_state, state_to_elements
from ._equinoctial import (
    elements_to_equinoctial,
    equinoctial_to_elements,
    equinoctial_to_state,
    state_to_equinoctial,
)
from ._frames import (
    rotation_inertial_to_rtn,
    rotation_inertial_to_vnb,
    rotation_rtn_to_inertial,
    rotation_vnb_to_inertial,
    state_ccsds_lvlh_to_rtn,
    state_inertial_to_rtn,
    state_inertial_to_vnb,
    state_rtn_to_ccsds_lvlh,
    state_rtn_to_inertial,
    state_vnb_to_inertial,
)
from ._mean import mean_to_osculating, osculating_to_mean
from ._relative import elements_to_relative, relative_to_elements
from ._relative_motion import (
    least_radial_normal_distance,
    relative_control_matrix,
    relative_transition_matrix,
)

__all__ = [
    "Body",
    "Elements",
    "eccentric_to_mean",
    "eccentric_to_true",
    "elements_to_equinoctial",
    "elements_to_relative",
    "elements_to_state",
    "equinoctial_to_elements",
    "equinoctial_to_state",
    "least_radial_normal_distance",
    "mean_to_eccentric",
    "mean_to_osculating",
    "mean_to_true",
    "osculating_to_mean",
    "relative_control_matrix",
    "relative_to_elements",
    "relative_transition_matrix",
    "rotation_inertial_to_rtn",
    "rotation_inertial_to_vnb",
    "rotation_rtn_to_inertial",
    "rotation_vnb_to_inertial",
    "state_ccsds_lvlh_to_rtn",
    "state_inertial_to_rtn",
    "state_inertial_to_vnb",
    "state_rtn_to_ccsds_lvlh",
    "state_rtn_to_inertial",
    "state_to_elements",
    "state_to_equinoctial",
    "state_vnb_to_inertial",
    "true_to_eccentric",
    "true_to_mean",
]
