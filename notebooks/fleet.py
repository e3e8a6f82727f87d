# %% [markdown]
# # Phasing a real fleet by drag
#
# Each craft can fly with a small or a large area to the flow. More drag lowers its orbit, and so
# moves it ahead. This notebook plans when each should turn, and then asks what is left of the plan
# when the air is not as forecast.
#
# Name a TLE file to plan for your own fleet. Without one, the built-in example's four craft fly.

# %%
from pathlib import Path

import jaxform as jf

TLE_FILE = None  # such as "fleet.tle"
SETTINGS = {
    "gap_km": 150,  # or a list, or "even"
    "spacecraft.mass_kg": 10,
    "spacecraft.area_range_m2": [0.03, 0.15],
}

# %%
jf.setup()
if TLE_FILE is not None:
    fleet = {"tle": str(Path(TLE_FILE).resolve()), "craft": None, "epoch": None}
    SETTINGS = fleet | {"max_duration_days": 180} | SETTINGS
problem = jf.load("drag-phasing", SETTINGS)

# %% [markdown]
# ## The plan
#
# The solver needs no guess. A second integrator then flies its schedule under the full forces.

# %%
solution = jf.solve(problem)
print(solution.message)
print(jf.verify(solution).message)

# %% [markdown]
# Each craft has one window of high drag. The earlier it comes, the further ahead the craft ends,
# and all end at one height, where nothing drifts. `solution.save("results")` writes the windows as
# UTC times in `schedule.csv`.

# %%
solution.plot()

# %% [markdown]
# ## When the air is not as forecast
#
# Now the density is off by 30 %, with an error that lasts for about three days. The open loop flies
# the schedule above regardless. The closed loop estimates and plans again each day.

# %%
study = solution.simulate_replanning(runs=40)
for loop, error in study.spread(0.95).items():
    print(f"{loop}: 95 % of the runs end within {error / 1e3:.3g} km")
study.plot()
