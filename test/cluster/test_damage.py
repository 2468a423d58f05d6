"""Damaged files give errors that name the block and suggest REINDEX; never a crash or a spin."""

import random
import re
import struct
from contextlib import suppress

import psycopg
import pytest
from index_file import (
    BLOCK,
    CONTENTS,
    NEXT_ID,
    PAGES,
    RECENT,
    STAMP,
    TIER,
    VACUUMED,
    IndexFile,
    seal,
    spans,
)
from points import LONG_JOURNAL, QUIET, grow_forest
from psycopg import errors
from subjects import FILTERED, FITTED, KEYED, SPARSE
from vectors import value

# The server's own checksums would catch it all first, and many clusters have none.
NO_CHECKSUMS = {**QUIET, "ignore_checksum_failure": "on", "client_min_messages": "error"}
KINDS = pytest.mark.parametrize("kind", [FITTED, KEYED, SPARSE], ids=lambda kind: kind.name)
ROWS = 460


@pytest.fixture
def cluster(make_cluster):
    return make_cluster(NO_CHECKSUMS)


def stopped_with_copies(cluster, kind, count, journal=160):
    """Tables with the same rows, in a snapshot and the journal; and their indexes' files."""
    made = []
    with cluster.connect() as conn:
        original = kind.create(conn, 300 + journal, index=False)
        for number in range(count):
            subject = kind.having(name=f"t{number}").create(conn, index=False)
            copy = f"INSERT INTO {subject.name} (n, vec) SELECT n, vec FROM {original.name}"
            conn.execute(f"{copy} WHERE n <= 300; {subject.create_index()}")
            subject.set_flush_rows(conn)
            conn.execute(f"{copy} WHERE n > 300")
            made.append((subject, value(conn, "SELECT pg_relation_filepath(%s)", [subject.index])))
    cluster.stop()
    return [(subject, IndexFile(cluster.data / path)) for subject, path in made]


def flip_a_bit(page):
    start, end = spans(page)[0]
    page[(start + end) // 2] ^= 0x10


def change_the_stamp(page):
    page[STAMP] ^= 0x40


def change_the_length(page):
    struct.pack_into("=H", page, 12, struct.unpack_from("=H", page, 12)[0] - 4)


def zero(page):
    page[:] = bytes(BLOCK)


DAMAGES = (flip_a_bit, change_the_stamp, change_the_length, zero)
PLACES = [(kind, 0) for kind in ("metapage", "journal", "tail", "centre", "block map", "snapshot")]
PLACES += [("snapshot", -1)]


def suggests_reindex(error):
    return "REINDEX" in (error.diag.message_hint or "")


def failure_of(conn, action, *arguments):
    """The error of an action on a damaged index, if it has one."""
    try:
        with conn.transaction():
            action(conn, *arguments)
    except errors.IndexCorrupted as error:
        assert suggests_reindex(error)
        return error
    return None


@KINDS
def test_each_kind_of_page(cluster, kind):
    places = [place for place in PLACES if kind is not SPARSE or place[0] != "centre"]
    plan = [(place, damage) for place in places for damage in DAMAGES]
    copies = stopped_with_copies(cluster, kind, len(plan))
    blocks = []
    for ((page_kind, nth), damage), (_, file) in zip(plan, copies, strict=True):
        blocks.append(file.blocks()[page_kind][nth])
        damage(file.pages[blocks[-1]])
        file.save()
    conn = cluster.start().connect()

    for (place, damage), (subject, _), block in zip(plan, copies, blocks, strict=True):
        case = f"{damage.__name__} in {place}"
        error = failure_of(conn, subject.call, "pfo_check")
        assert error and error.diag.message_primary.endswith(f"at block {block}"), case
        # A scan may have no use for a snapshot's last page. Then it must be right.
        assert failure_of(conn, subject.compare) or place == ("snapshot", -1), case
        failure_of(conn, subject.insert, 5)
        assert failure_of(conn, subject.call, "pfo_merge") or place == ("snapshot", -1), case
        conn.execute(f"REINDEX INDEX {subject.index}")
        assert subject.verify(conn) >= ROWS


def test_the_check_holds_the_list_to_what_upkeep_relies_on(cluster):
    """Each field of the one snapshot's listing is changed under a right checksum."""
    changes = {
        "ahead of VACUUM": (RECENT + VACUUMED, 1),
        "another size": (RECENT + PAGES, 1),
        "tier and region": (RECENT + TIER, 7),
        "yet to be given": (NEXT_ID, -(2**16)),
    }
    copies = stopped_with_copies(cluster, FITTED, len(changes))
    for (offset, change), (_, file) in zip(changes.values(), copies, strict=True):
        meta, at = file.pages[0], CONTENTS + offset
        struct.pack_into("=I", meta, at, struct.unpack_from("=I", meta, at)[0] + change)
        seal(meta)
        file.save()
    conn = cluster.start().connect()
    for detail, (subject, _) in zip(changes, copies, strict=True):
        assert detail in failure_of(conn, subject.call, "pfo_check").diag.message_detail


def exercise(conn, subject):
    """Everything that reads an index. Returns how many of the statements failed."""
    statements = [
        f"SET pfo.probes = 0; {subject.ordered()}",
        f"SET pfo.probes = 2; {subject.ordered()}",
        *(subject.narrowed(number).ordered() for number in range(300, 304) if subject.filtered),
        f"SELECT pfo_check('{subject.index}')",
        f"SELECT * FROM pfo_snapshot_info('{subject.index}')",
        subject.insertion(20),
        f"DELETE FROM {subject.name} WHERE n % 9 = 0",
        f"VACUUM {subject.name}",
        f"SELECT pfo_merge('{subject.index}')",
    ]
    failed = 0
    for statement in statements:
        try:
            conn.execute(statement)
        except psycopg.Error as error:
            assert not conn.broken and not isinstance(error, errors.QueryCanceled), statement
            failed += 1
    return failed


@pytest.mark.parametrize("kind", [FITTED, KEYED, SPARSE, FILTERED], ids=lambda kind: kind.name)
def test_nonsense_under_a_right_checksum_never_crashes_or_spins(cluster, kind):
    chance = random.Random(kind.name)
    copies = stopped_with_copies(cluster, kind, 30)
    for _, file in copies:
        blocks = file.blocks()
        page_kind = chance.choice([*blocks, "snapshot", "snapshot", "snapshot"])
        page = file.pages[chance.choice(blocks[page_kind])]
        for _ in range(chance.choice([1, 4, 40])):
            page[chance.randrange(*chance.choice(spans(page)))] = chance.choice([0, 1, 127, 255])
        seal(page)
        file.save()
    conn = cluster.start().connect()
    conn.execute("SET enable_seqscan = off; SET enable_sort = off; SET statement_timeout = '60s'")
    failures = [exercise(conn, subject) for subject, _ in copies]
    # Some changes are harmless, which shows that the checksums were right.
    assert min(failures) == 0 < max(failures)


def test_unknown_versions_and_kinds(cluster):
    changes = [
        ("metapage", 4, "unknown format version 9"),
        ("block map", 16, "snapshot of unknown format version 9"),
        ("block map", 18, "snapshot of unknown kind 9"),
    ]
    copies = stopped_with_copies(cluster, FITTED, len(changes))
    for (page_kind, offset, _), (_, file) in zip(changes, copies, strict=True):
        page = file.pages[file.blocks()[page_kind][0]]
        page[CONTENTS + offset] = 9
        seal(page)
        file.save()
    conn = cluster.start().connect()
    for (_, _, message), (subject, _) in zip(changes, copies, strict=True):
        with pytest.raises(errors.FeatureNotSupported, match=message) as raised:
            subject.verify(conn)
        assert suggests_reindex(raised.value)
        conn.execute(f"REINDEX INDEX {subject.index}")
        assert subject.verify(conn) == ROWS


def test_a_short_file_and_a_journal_that_loops(cluster):
    (short, cut), (looping, file) = stopped_with_copies(cluster, FITTED, 2)
    del cut.pages[-2:]
    cut.save()
    block = file.blocks()["journal"][0]
    struct.pack_into("=I", file.pages[block], STAMP + 24, block)
    file.save()
    conn = cluster.start().connect()
    for subject in (short, looping):
        assert failure_of(conn, subject.compare)
        assert failure_of(conn, subject.call, "pfo_check")
        assert failure_of(conn, subject.call, "pfo_flush")


def test_the_check_finds_missing_doubled_and_stale_entries(cluster):
    copies = stopped_with_copies(cluster, FITTED, 3)
    # An entry is pointed past the heap, at the first row, or at an unused slot before its own.
    for (_, file), tid in zip(copies, [(0, 999, 1), (0, 0, 1), (0, 0, 250)], strict=True):
        page = file.pages[file.blocks()["journal"][0]]
        struct.pack_into("=HHH", page, spans(page)[0][0], *tid)
        seal(page)
        file.save()
    conn = cluster.start().connect()
    problems = ["has no entry", "has more than one entry", "does not exist, and has an entry"]
    for (subject, _), problem in zip(copies, problems, strict=True):
        assert problem in failure_of(conn, subject.call, "pfo_check").diag.message_detail


def test_the_check_finds_a_wrong_filter_key(cluster):
    (young, journal), (old, snapshot) = stopped_with_copies(cluster, FILTERED, 2)
    page = journal.pages[journal.blocks()["journal"][0]]
    # An entry ends in the key of its last column.
    page[spans(page)[0][1] - 1] ^= 0x10
    seal(page)
    journal.save()
    # A snapshot names the least key of each column, here that of n = 1.
    least = struct.pack("=Q", 2**31 + 3)
    (page,) = [
        snapshot.pages[at] for at in snapshot.blocks()["snapshot"] if least in snapshot.pages[at]
    ]
    page[page.index(least)] += 1
    seal(page)
    snapshot.save()
    conn = cluster.start().connect()
    for subject, name in ((young, "nullif"), (old, "n")):
        detail = failure_of(conn, subject.call, "pfo_check").diag.message_detail
        assert f'differs from its entry in filter column "{name}"' in detail
        conn.execute(f"REINDEX INDEX {subject.index}")
        assert subject.verify(conn) == ROWS


def test_a_worker_that_meets_damage_says_so_and_rests(cluster):
    ((subject, file),) = stopped_with_copies(cluster, FITTED, 1, journal=700)
    flip_a_bit(file.pages[file.blocks()["journal"][0]])
    file.save()
    cluster.configure({"pfo.max_workers": 2})
    conn = cluster.start().connect()
    subject.set_flush_rows(conn, 700)
    started = value(conn, "SELECT clock_timestamp()")
    since = len(cluster.log())
    for _ in range(150):
        with suppress(errors.IndexCorrupted):
            subject.insert(conn, 16)
    cluster.wait_for_log(r"pfo worker: ERROR: .* is damaged(.|\n)*REINDEX", since)
    failures = len(re.findall("pfo worker: ERROR", cluster.log(since)))
    seconds = (value(conn, "SELECT clock_timestamp()") - started).total_seconds()
    # Each of two workers may fail to apply and to flush, once in ten seconds.
    assert failures <= 4 * (1 + seconds // 10)

    conn.execute(f"REINDEX INDEX {subject.index}")
    subject.set_flush_rows(conn)
    subject.insert(conn, LONG_JOURNAL)
    grow_forest(conn, subject)
    subject.verify(conn)


def test_a_free_space_map_that_names_pages_in_use(cluster):
    """The map is not logged, so a backup or a standby can have one of any age."""
    conn = cluster.connect()
    subject = FITTED.create(conn).pile_up(conn, [1000, 1000])
    subject.call(conn, "pfo_merge")
    conn.execute("CHECKPOINT")
    path = value(conn, "SELECT pg_relation_filepath(%s)", [subject.index])
    free_space_map = cluster.data / f"{path}_fsm"
    old = free_space_map.read_bytes()
    assert subject.figure(conn, "free_bytes") > 10 * BLOCK
    subject.pile_up(conn, [500])
    subject.assert_no_page_is_lost(conn)
    rows = subject.verify(conn)
    cluster.stop()
    free_space_map.write_bytes(old)
    conn = cluster.start().connect()
    subject.pile_up(conn, [500], 500)
    assert subject.verify(conn) == rows + 1000
