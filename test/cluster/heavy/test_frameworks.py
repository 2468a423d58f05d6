"""`make test-frameworks`: the recipes of docs/application.md whose libraries are large."""

import contextlib
import json
import os
import socket
import threading
from pathlib import Path

import pytest
from application import Application

from tools.commands import run
from tools.provision import apt

JDBC = "usr/share/java/postgresql.jar"

# A text is the number of its row. The recipes' own has none.
EMBEDDINGS = """
from langchain_core.embeddings import Embeddings

class Known(Embeddings):
    def embed_query(self, text):
        return base[int(text)] if text.isdigit() else first

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]

embeddings = Known()
"""


@pytest.fixture(params=[384, 1536], ids=["inline", "toasted"])
def app(request, server, db, tmp_path):
    with Application(server, db, tmp_path, request.param) as app:
        db.execute(app.block("For the frameworks"))
        # Filters on numbers and on text are written differently.
        metadata = [{"tenant": int(n), "team": f"t{n}", "year": 2020} for n in app.tenants]
        app.run("", base=app.base.tolist(), first=app.first, vector=app.first, metadata=metadata)
        yield app


def fill(app, index, code):
    """Indexes the table as the page says, then writes to it through the framework."""
    app.db.execute(app.block(index))
    app.run(code)
    app.db.execute("ANALYZE")
    app.db.execute("SELECT pfo_check('passages_pfo')")


def judge_filters(app, search, ids, written, *others):
    """The page's search; then with 20 rows and with each other spelling of its filter."""
    assert written in search
    app.judge_code(search, ids, "passages_pfo")
    for other in (written, *others):
        app.judge_code(
            search.replace(written, other).replace("k=10", "k=20"), ids, "passages_pfo", 20
        )


@pytest.mark.pgvector
def test_langchain(app):
    app.run(EMBEDDINGS + app.block("LangChain: write"))
    fill(app, "LangChain: index", "store.add_texts([str(n) for n in range(len(base))], metadata)")
    judge_filters(
        app,
        app.block("LangChain: search"),
        "[int(each.page_content) for each in documents]",
        '{"tenant": 7}',
        '{"tenant": {"$in": [6, 7]}}',
        '{"$and": [{"team": "t7"}, {"year": {"$gte": 2020}}]}',
    )


@pytest.mark.pgvector
def test_langchains_older_store(app):
    app.run(
        f"{EMBEDDINGS}\nfrom langchain_postgres import PGVector\n"
        "store = PGVector(embeddings, connection='postgresql+psycopg://',"
        f" embedding_length={app.dims})"
    )
    add = "store.add_texts([str(n) for n in range(len(base))], metadata)"
    fill(app, "LangChain: index for PGVector", add)
    ids = "[int(each.page_content) for each in documents]"
    judge_filters(app, app.block("LangChain: search"), ids, '{"tenant": 7}', '{"team": "t7"}')


@pytest.mark.pgvector
def test_llamaindex(app):
    app.run(app.block("LlamaIndex: write"))
    nodes = "TextNode(text=str(n), embedding=v, metadata=metadata[n]) for n, v in enumerate(base)"
    fill(app, "LlamaIndex: index", f"store.add([{nodes}])")
    judge_filters(
        app,
        app.block("LlamaIndex: search"),
        "[int(node.text) for node in nodes]",
        'MetadataFilter(key="tenant", value=7)',
        'MetadataFilter(key="team", value="t7"), MetadataFilter(key="year", value=2020)',
    )


@pytest.mark.pgvector
def test_haystack(app):
    app.run(app.block("Haystack: write"))
    documents = (
        "Document(content=str(n), embedding=v, meta=metadata[n]) for n, v in enumerate(base)"
    )
    fill(app, "Haystack: index", f"store.write_documents([{documents}])")
    team = {"field": "meta.team", "operator": "==", "value": "t7"}
    year = {"field": "meta.year", "operator": ">=", "value": 2020}
    judge_filters(
        app,
        app.block("Haystack: search"),
        "[int(each.content) for each in documents]",
        '{"field": "meta.tenant", "operator": "==", "value": 7}',
        json.dumps({"operator": "AND", "conditions": [team, year]}),
    )


@contextlib.contextmanager
def loopback_port(server):
    """Leads one TCP connection to the server's socket, which JDBC cannot open."""

    def pump(source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def relay():
        with listener.accept()[0] as client, socket.socket(socket.AF_UNIX) as backend:
            listener.close()
            backend.connect(f"{server.host}/.s.PGSQL.{server.port}")
            threading.Thread(target=pump, args=(client, backend), daemon=True).start()
            pump(backend, client)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        threading.Thread(target=relay, daemon=True).start()
        yield port


def java(app, title, vectors):
    """Runs a block for each vector, in one connection; returns the numbers that each printed."""
    source = app.directory / "Recipe.java"
    source.write_text(f"""
        public class Recipe {{
            public static void main(String[] url) throws Exception {{
                var conn = java.sql.DriverManager.getConnection(url[0]);
                for (var input = new java.util.Scanner(System.in); input.hasNext(); ) {{
                    var vector = new float[{app.dims}];
                    for (int i = 0; i < vector.length; i++)
                        vector[i] = Float.parseFloat(input.next());
                    {app.block(title)}
                    System.out.println(";");
                }}
                conn.close();
            }}
        }}""")
    jars = os.pathsep.join(str(root / JDBC) for root in (Path("/"), apt.UNPACKED))
    text = " ".join(str(element) for vector in vectors for element in vector)
    with loopback_port(app.server) as port:
        url = f"jdbc:postgresql://127.0.0.1:{port}/{app.db.info.dbname}?user=postgres"
        output = run("java", "-cp", jars, source, url, input=text)
    return [list(map(int, answer.split())) for answer in output.split(";")[:-1]]


def test_jdbc(server, db, tmp_path):
    with Application(server, db, tmp_path) as app:
        db.execute(app.block("The table"))
        java(app, "JDBC: write", [app.first])
        rows = db.execute("DELETE FROM items RETURNING tenant, vec::float8[]").fetchall()
        assert rows == [(7, app.first)]
        app.load("INSERT INTO items (id, tenant, vec) TABLE given")
        app.judge(lambda queries: java(app, "JDBC: search", queries), "items_vec")
