# %% [markdown]
# # Formations of solar sails
#
# The main results of Parsay, "Invariant solar sail formations in elliptical Sun-synchronous
# orbits". The orbit is 11 by 30 Earth radii, and a sail turns its apse line once a year.

# %%
import matplotlib.pyplot as plt
import numpy as np

import jaxform as jf

jf.setup()
chief = jf.load("sail-design").chief
k = jf.sails.synchronous_acceleration(chief.a, chief.e)
print(f"{1e3 * k:.5f} mm/s², or {jf.sails.sail_area(120, k):.0f} m² of sail for 120 kg")
print("da (m), de and dk with no drift:", jf.sails.invariant_offsets(chief, k, dk=1e-4 * k))

# %% [markdown]
# ## Analysis
#
# A follower circles a point behind its leader. Small errors of attitude and strength move the
# orbit far more than the formation is wide: 0.01 deg of apse line is 33 km at apogee.

# %%
circle = jf.sails.leader_follower_circle(chief, np.radians(-0.001), jf.sails.Sail(k))
x = np.linspace(-1, 1, 41)
attitude = jf.sails.attitude_sensitivity(chief, k, np.radians(5 * x), np.radians(5 * x[:, None]))
apse = jf.sails.apse_sensitivity(chief, k, de=1e-3 * x, dk=0.01 * k * x[:, None])

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
left.plot(circle.path[:, 1] / 1e3, circle.path[:, 0] / 1e3)
left.set(xlabel="Along-track (km)", ylabel="Radial (km)", aspect="equal")
left.set_title(f"Centre {circle.centre[1] / 1e3:.2f} km, radius {circle.radius / 1e3:.2f} km")
figure.colorbar(middle.contourf(5 * x, 5 * x, attitude[..., 1], 12, cmap="RdBu"))
middle.set(xlabel="Tilt (deg)", ylabel="Elevation (deg)", title="Change of e in an orbit")
figure.colorbar(right.contourf(x, x, np.degrees(apse), 12, cmap="RdBu"))
right.set(xlabel="1000 δe", ylabel="δk / k (%)", title="Change of ω in an orbit (deg)")
plt.show()

# %% [markdown]
# ## Design
#
# Over ten orbits the thesis's triangles of 10 and 160 km score 0.9525 and 0.883. Its 10 km one
# scores 0.763 if the sails face the Sun, where a design for that law does much better.

# %%
for changes in ({"size_band_km": [135, 140, 190, 210]}, {"sail.pointing": "sun"}, {}):
    design = jf.solve(jf.load("sail-design", changes))
    print(changes, design.message)
design.plot()

# %% [markdown]
# ## Establishment by tilt
#
# A leader-follower pair in half an orbit: the larger it is, the more it costs.

# %%
for lead in (0.0169, 0.0181, 0.0193, 0.0205):
    pair = jf.solve(jf.load("sail-establishment", {"craft.0.target.mean_anomaly_deg": lead}))
    plt.plot(pair.tilt_times / 3600, np.degrees(pair.tilts), label=f"{lead} deg: {pair.cost:.0f}")
plt.xlabel("Time (h)")
plt.ylabel("Tilt (deg)")
plt.legend(title="δM and cost (rad² s)")
plt.show()

# %% [markdown]
# How far can 10 deg of tilt move the mean semi-major axis in 1.5 orbits?

# %%
for offset in (10, 50, 200, 400):
    problem = jf.load("sail-mean-axis", {"craft.0.a_km": 132000 + offset})
    print(f"{offset} km:", jf.solve(problem, throw=False).message)

# %% [markdown]
# The 40 km triangle, designed and then reached from the deployment.

# %%
triangle = jf.solve(jf.load("sail-triangle"))
print(triangle.design.message, triangle.message, sep="\n")
triangle.plot()

# %% [markdown]
# ## Establishment by thrust
#
# The thesis needs 0.3343 m/s for one burn and 0.3476 m/s for two. Each pair is then flown for 60
# days under the Sun, the Moon and the Earth's oblateness.

# %%
for name in ("hybrid-one-burn", "hybrid-two-burns"):
    hybrid = jf.solve(jf.load(name))
    print(name, hybrid.message, hybrid.burn_durations, hybrid.burn_directions, sep="\n")
hybrid.plot()
