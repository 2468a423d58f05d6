"""A Citus cluster that was filled under the first release. Apart, as it swaps the library."""

import pytest
import releases
from vectors import column, value

from tools.harness.citus import citus_node

NEAREST = "SELECT id FROM items ORDER BY vec <~> '[1,0.5,0.1]' LIMIT 5"


@pytest.mark.slow
def test_one_statement_updates_every_node(sandbox):
    if not sandbox.has_extension("citus"):
        pytest.skip("this server has no Citus")
    with releases.installed("0.1.0", sandbox):
        coordinator, worker = nodes = [citus_node(sandbox, {"fsync": "off"}) for _ in range(2)]
        for node in nodes:
            node.value("CREATE EXTENSION citus")
        coordinator.value("SELECT citus_set_coordinator_host(%s, 5432)", [coordinator.host])
        coordinator.value("SELECT citus_add_node(%s, 5432)", [worker.host])
        with coordinator.connect() as conn:
            conn.execute("CREATE EXTENSION pfo")
            conn.execute("CREATE TABLE items (id int, vec pfovec(3))")
            conn.execute("SELECT create_distributed_table('items', 'id', shard_count => 2)")
            conn.execute("CREATE INDEX items_vec ON items USING pfo (vec)")
            conn.execute(
                "INSERT INTO items SELECT n, ARRAY[sin(n), cos(n), n / 1000.0]"
                " FROM generate_series(1, 1000) n"
            )
            before = column(conn, NEAREST)
        for node in nodes:
            node.stop()

    for node in nodes:
        node.start()
    conn = coordinator.connect()
    assert column(conn, NEAREST) == before
    conn.execute("SELECT pfo_check('items_vec')")
    conn.execute("ALTER EXTENSION pfo UPDATE")
    assert column(conn, NEAREST.replace("<~>", "<=>")) == before
    assert value(conn, "SELECT weight FROM pfo_measure('items_vec', filter => 'id > 100')") == 900
    assert value(conn, "SELECT recall FROM pfo_tune('items_vec')") >= 0.95
