"""Short runs of the model and of the soak."""

import pytest
from model import SETTINGS, Model
from points import unplanned_problems
from soak import CRASH_SETTINGS, CRASHES, run_round
from subjects import FURTHER_KINDS, KINDS, PGVECTOR_KINDS

from tools.harness import wait_until


@pytest.mark.parametrize("workers", [pytest.param(0, marks=pytest.mark.slow), 2])
def test_random_work_leaves_each_index_equal_to_its_heap(make_cluster, workers):
    cluster = make_cluster({**SETTINGS, "pfo.max_workers": workers})
    model = Model(cluster)
    model.start(seed=workers, steps=150)
    model.join()
    assert model.verify() > 1000
    assert model.done["comparisons"] > 50
    assert not unplanned_problems(cluster)


@pytest.mark.parametrize(
    "kinds", [FURTHER_KINDS, pytest.param(PGVECTOR_KINDS, marks=pytest.mark.pgvector)]
)
def test_the_further_classes_under_random_work_and_on_a_standby(make_cluster, kinds):
    cluster = make_cluster(SETTINGS)
    if kinds is PGVECTOR_KINDS:
        cluster.value("CREATE EXTENSION pfo_vector CASCADE")
    model = Model(cluster, kinds)
    model.start(seed=1, steps=20 * len(kinds))
    model.join()
    rows = model.verify()
    assert rows > 100
    standby = cluster.standby()
    standby.catch_up(cluster)
    assert model.verify(standby) == rows
    assert not unplanned_problems(cluster)


@pytest.mark.test_points
@pytest.mark.parametrize("kind", CRASHES)
def test_a_crash_in_the_middle_of_writes_loses_nothing(make_cluster, kind):
    cluster = make_cluster(CRASH_SETTINGS)
    model = Model(cluster)
    drawn = "SELECT " + " + ".join(f"(SELECT last_value FROM {s.name}_id_seq)" for s in KINDS)

    def some_rows_more():
        wanted = cluster.value(drawn) + 1500
        wait_until(lambda: not model.busy or cluster.value(drawn) > wanted, "the clients")

    for seed in range(2):
        _, rows = run_round(model, seed, kind, some_rows_more)
    assert rows > 0
