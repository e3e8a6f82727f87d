import itertools

import jax
import numpy as np
import pytest

import jaxform as jf
from jaxform import formation


def instance(seed, craft, legs):
    random = np.random.default_rng(seed)
    velocities = random.normal(size=(2, legs, craft, craft, 3))
    separations = random.uniform(0, 10, (legs, *[craft] * 4))
    costs = formation.impulse_costs(*velocities, random.normal(size=(2, craft, 3)))
    return np.array(costs), np.maximum(separations, separations.transpose(0, 3, 4, 1, 2))


def brute_force(costs, separations):
    """What each craft spends in every sequence, and that sequence's separation."""
    craft, spent, closest = costs.shape[1], [], []
    for later in itertools.product(itertools.permutations(range(craft)), repeat=len(separations)):
        slots = [tuple(range(craft)), *later]
        padded = [slots[0], *slots, slots[-1]]
        spent.append(sum(costs[k][tuple(padded[k : k + 3])] for k in range(len(slots))))
        closest.append(
            min(
                leg[here[a], there[a], here[b], there[b]]
                for leg, here, there in zip(separations, slots, slots[1:], strict=False)
                for a, b in itertools.combinations(range(craft), 2)
            )
        )
    return np.array(spent), np.array(closest)


@pytest.mark.parametrize("objective", ["total", "hungriest"])
@pytest.mark.parametrize(("craft", "legs"), [(3, 4), (4, 1)])
def test_every_method_agrees_with_brute_force(objective, craft, legs):
    for seed in range(4):
        costs, separations = instance(seed, craft, legs)
        spent, closest = brute_force(costs, separations)
        totals = spent.sum(axis=1) if objective == "total" else spent.max(axis=1)
        limit = np.quantile(closest, 0.8)
        options = {"objective": objective, "separations": separations, "min_separation": limit}
        for method in ["enumeration", "integer"] + ["dynamic"] * (objective == "total"):
            found = formation.best_sequence(costs, method=method, **options)
            assert found.result == jf.RESULTS.successful
            assert float(found.cost) == pytest.approx(totals[closest >= limit].min())
            assert float(found.worst_cost) == pytest.approx(totals.max())
            too_wide = options | {"min_separation": closest.max() + 1e-9}
            refused = formation.best_sequence(costs, method=method, **too_wide)
            assert refused.result == jf.RESULTS.infeasible and np.isnan(refused.cost)
        edges = np.linspace(0, 40, 30)
        expected, _ = np.histogram(totals[closest >= limit], edges)
        np.testing.assert_array_equal(
            formation.sequence_histogram(costs, edges, **options), expected
        )
        assert formation.widest_separation(separations) == closest.max()


def test_the_programmes_agree_on_six_craft():
    from jaxform.formation._sequences import integer

    for seed in range(3):
        costs, separations = instance(seed, 6, 4)
        costs[1, :, 2, 3] = np.inf
        exact, other = (formation.best_sequence(costs, method=m) for m in ("dynamic", "integer"))
        np.testing.assert_array_equal(exact.sequence, other.sequence)
        assert float(exact.worst_cost) == pytest.approx(float(other.worst_cost))
        assert integer.widest(separations, 60) == formation.widest_separation(separations)


def test_the_widest_separation_moves_with_the_pair_that_sets_it():
    separations = instance(0, 3, 2)[1]
    widest, slopes = jax.value_and_grad(formation.widest_separation)(separations)
    assert slopes.sum() == 1 and np.vdot(slopes, separations) == pytest.approx(float(widest))


def test_batches_and_gradients():
    costs = np.array([instance(seed, 3, 4)[0] for seed in range(3)])
    best = jax.jit(jax.vmap(jax.value_and_grad(lambda c: formation.best_sequence(c).cost)))
    values, slopes = best(costs)
    np.testing.assert_allclose(np.sum(slopes * costs, axis=(1, 2, 3, 4)), values)
    assert slopes.sum() == 3 * 3 * 5


def test_a_programme_out_of_time_is_no_success():
    costs, _ = instance(0, 9, 5)
    found = formation.best_sequence(costs, objective="hungriest", time_limit=0.05)
    assert found.result == jf.RESULTS.not_converged and found.gap > 0


def test_pair_separations_look_between_the_samples():
    times = np.array([0.0, 10.0])
    starts = np.array([[-5, 0, 0, 1, 0, 0], [5, 3, 0, -1, 0, 0], [0, 0, 40, 0, 0, 0.0]])
    states = np.array([starts, starts + 10 * np.pad(starts[:, 3:], ((0, 0), (0, 3)))])
    expected = [[0, 3, 40], [3, 0, np.hypot(3, 40)], [40, np.hypot(3, 40), 0]]
    np.testing.assert_allclose(formation.pair_separations(times, states), expected)


def test_assignment_keeps_the_load_down_first_and_the_cost_second():
    from jaxform.formation._assignment import assign

    random, rows = np.random.default_rng(0), np.arange(5)
    orders = np.array(list(itertools.permutations(rows)))
    for _ in range(10):
        costs, loads = random.uniform(size=(5, 5)), random.integers(0, 4, (5, 5)).astype(float)
        best = np.lexsort([costs[rows, orders].sum(axis=1), loads[rows, orders].max(axis=1)])[0]
        np.testing.assert_array_equal(jax.jit(assign)(costs, loads), orders[best])
