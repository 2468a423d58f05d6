"""Runs the programs in examples/ as their users do."""

import os
import subprocess
import sys
import unicodedata

import pytest
from vectors import column, value

from tools.harness import ROOT, wait_until

pytestmark = pytest.mark.slow

ODD_TEXT = "Robert'); DROP TABLE passages; -- 100% \\N {1:2} :name %s"
JOINED = "An artist: \U0001f469\u200d\U0001f3a8"


@pytest.fixture
def example(server, dbname, tmp_path):
    def example(program, *arguments, status=0, **variables):
        # From elsewhere and with no path to this checkout, as each must stand alone.
        environment = {**server.environment(dbname), "PYTHONPATH": "", **variables}
        command = [sys.executable, ROOT / "examples" / program, *arguments]
        done = subprocess.run(
            command, env=environment, cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return (done.stderr if status else done.stdout).splitlines()

    return example


def wait_for_a_scan(db, index):
    scans = "SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = %s"
    wait_until(lambda: value(db, scans, [index]) > 0, f"a scan of {index}", timeout=10)


def test_semantic_search(example, db, tmp_path):
    folder = tmp_path / "Ann's notes"
    (folder / "deeper").mkdir(parents=True)
    files = {
        "cooking.txt": b"Knead the dough and bake it in a hot oven.\r\n\r\nSimmer the soup.",
        "deeper/space.md": b"The rocket put a satellite into orbit around the Earth.",
        "windows.txt": "The café serves crème brûlée.".encode("cp1252"),
        "wide.txt": "The striker scored in the last minute.".encode("utf-16"),
        "it's\todd.txt": ODD_TEXT.encode(),
        os.fsdecode(b"name\xff.txt"): b"Escape \x1b[2J codes \x81 stay out.",
        "long.txt": b"." * 1000 + b" " * 4000 + b"\0",
        "joined.txt": JOINED.encode(),
        "unmarked.txt": "UTF-16 with no mark".encode("utf-16-le"),
        "empty.txt": b"",
        "blank.txt": b" \n\n\t\n",
        "binary.dat": bytes(range(256)),
    }
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    os.mkfifo(folder / "pipe")
    (folder / "broken link").symlink_to("nowhere")

    assert example("search_text.py", "index", folder) == ["indexed 10 passages"]
    bodies = set(column(db, "SELECT body FROM passages"))
    assert {ODD_TEXT, "The café serves crème brûlée.", "Escape codes \ufffd stay out."} < bodies
    assert {"The striker scored in the last minute.", JOINED} < bodies

    # The question shares no word with its answer. The planner would sort so few rows.
    db.execute(f"ALTER DATABASE {db.info.dbname} SET enable_sort = off")
    found = example("search_text.py", "search", "spacecraft launch", "--count=3")
    assert len(found) == 3 and "deeper/space.md\tThe rocket" in found[0]
    wait_for_a_scan(db, "passages_vec")

    (folder / "deeper/space.md").unlink()
    assert example("search_text.py", "index", folder) == ["indexed 9 passages"]
    assert value(db, "SELECT count(*) FROM passages") == 9
    db.execute("SELECT pfo_check('passages_vec')")


def test_a_file_gives_the_same_passages_however_it_was_saved(example, db, tmp_path):
    text = "Crème brûlée\nis served cold.\n\nThe kitchen closes at ten.\n"
    forms = [text.replace("\n", end).encode() for end in ("\n", "\r", "\r\n", "\r\r\n")]
    forms += [text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")]
    forms += [unicodedata.normalize("NFD", text).encode()]
    forms += [text.replace("kitchen", "kit\u00adchen").replace(" ", "\u00a0").encode()]
    forms += [text.replace("kitchen", "\x1b[1;32mkitchen\x1b[0m").encode()]
    forms += [text.replace("\n", "\0\0\n", 1).encode()]
    for number, contents in enumerate(forms):
        (tmp_path / f"{number}.txt").write_bytes(contents)
    example("search_text.py", "index", tmp_path)
    assert dict(db.execute("SELECT body, count(*) FROM passages GROUP BY 1").fetchall()) == {
        "Crème brûlée is served cold.": len(forms),
        "The kitchen closes at ten.": len(forms),
    }
    (found,) = example("search_text.py", "search", "dessert", "--count=1", PYTHONIOENCODING="ascii")
    assert found.endswith("Cr?me br?l?e is served cold.")


def test_a_word_lifts_a_passage_that_its_meaning_would_not(example, db, tmp_path):
    wanted = "Fold the egg whites into the batter, and bake in the oven of model 7731 until golden."
    (tmp_path / "notes.txt").write_text(f"7732\n\n7713\n\n{wanted}")
    example("search_text.py", "index", tmp_path)
    search = ("search_text.py", "search", "--count=1")
    assert example(*search, "7731")[0].endswith(wanted)
    db.execute("UPDATE passages SET body = replace(body, '7731', 'unknown')")
    assert "batter" not in example(*search, "7731")[0]


def test_without_the_model(example, tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path)}
    assert "Could not download" in example("search_text.py", "search", "x", status=1, **offline)[0]


def test_recommendations_follow_the_clicks(example, db):
    def genres():
        return [item.split()[0] for item in example("recommend.py", "suggest", ODD_TEXT)]

    example("recommend.py", "simulate", "--clicks=400")
    db.execute(f"ALTER DATABASE {db.info.dbname} SET enable_sort = off")
    example("recommend.py", "click", ODD_TEXT, ODD_TEXT, "jazz 1", "jazz 2", "jazz 3")
    assert genres() == ["jazz"] * 5
    example("recommend.py", "click", ODD_TEXT, *["punk 1", "punk 2", "punk 3"] * 8)
    assert genres() == ["punk"] * 5

    assert ODD_TEXT in column(db, "SELECT name FROM visitors INTERSECT SELECT name FROM catalogue")
    wait_for_a_scan(db, "visitors_history")
    db.execute("SELECT pfo_check('visitors_history')")
    assert example("recommend.py", "suggest", "bob", status=1) == ["bob has clicked nothing yet."]
    assert "encoding" in example("recommend.py", "click", "ann", os.fsdecode(b"\xff"), status=1)[0]
