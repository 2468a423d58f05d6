"""Characters that look like a vector's own, in databases of several encodings."""

import psycopg
import pytest


def refusal(conn, text):
    with pytest.raises(psycopg.errors.InvalidTextRepresentation) as refused:
        conn.execute("SELECT %s::text::pfovec", [text])
    return refused.value.diag


def test_a_look_alike_is_named_with_its_place(db):
    for text, name, place in [
        ("[1,\u00a02]", "a no-break space (U+00A0)", 4),
        ("[1\u202f000]", "a narrow no-break space (U+202F)", 3),
        ("[1,\u22122]", "a typeset minus sign (U+2212)", 4),
        ("[1e\u22125]", "a typeset minus sign (U+2212)", 4),
        ("[1\uff0c2]", "a full-width comma (U+FF0C)", 3),
    ]:
        error = refusal(db, text)
        assert error.message_primary.endswith(f", not {name}")
        assert error.message_detail.startswith(f"At character {place},")
    assert refusal(db, "[\u22121]").message_hint == 'Replace it with "-".'
    assert refusal(db, "[\u00e9]").message_primary == "invalid pfovec: expected a number"


@pytest.mark.parametrize(("encoding", "named"), [("LATIN1", True), ("KOI8R", False)])
def test_another_encoding(server, encoding, named):
    server.value(f'CREATE DATABASE "{encoding}" TEMPLATE template0 ENCODING {encoding}')
    with server.connect(encoding, client_encoding="utf8") as conn:
        conn.execute("CREATE EXTENSION pfo")
        error = refusal(conn, "[1,\u00a02]")
    server.value(f'DROP DATABASE "{encoding}" WITH (FORCE)')
    assert ("no-break space" in error.message_primary) == named
    assert "not ASCII" in error.message_detail
