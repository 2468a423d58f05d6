"""Seeded values of every type that a filter column can have, and conditions on them."""

import json
import random
import uuid
from collections import namedtuple

INTEGERS = {"int2": 15, "int4": 31, "int8": 63}
FLOATS = ("float4", "float8")
TIMES = ("date", "timestamp", "timestamptz")
ORDERED = (*INTEGERS, *FLOATS, "numeric", *TIMES)
SCALARS = (*ORDERED, "bool", "text", "varchar", "uuid", "mood")

# Their clocks have jumped by an hour, by half an hour, at midnight, and by a whole day.
ZONES = ("UTC", "America/New_York", "Australia/Lord_Howe", "America/Sao_Paulo", "Pacific/Apia")
JUMPS = ("2021-03-14", "2021-11-07", "2021-10-02", "2021-10-03", "2018-11-04", "2011-12-30")

SPECIAL = ["NaN", "Infinity", "-Infinity", "0", "-0", "1", "-1", "0.1", "0.5", "16777216"]
FIXED = {
    "float4": [*SPECIAL, "1e-45", "-1e-45", "3.4028235e38", "-3.4028235e38", "16777218"],
    "float8": [*SPECIAL, "5e-324", "-1e-300", "1e39", "-1e39", "16777217", "0.10000000149011612"],
    "numeric": [
        *SPECIAL,
        *["1.0", "1.00", "10", "0.01", "0.010", "0.00", "9999999999999999", "1e16"],
        *[f"{sign}1.{'0' * 20}{digit}" for sign in "+-" for digit in "012"],
        *[f"{lead}e{power}" for lead in (1, 2, -1) for power in (-300, -201, -200, 199, 200, 300)],
    ],
    "date": ["infinity", "-infinity", "4714-11-24 BC", "5874897-12-31", "294276-12-31", *JUMPS],
    "timestamp": ["infinity", "-infinity", "4714-11-24 BC", "294276-12-31 23:59:59.999999"],
    "timestamptz": ["infinity", "-infinity", "4714-11-24 00:00Z BC", "294276-12-31 23:59Z"],
    "bool": ["true", "false"],
    "text": ["", " ", "a", "A", "a ", "é", "e\u0301", "É", "ß", "ss", "x" * 3000, "it's 100%"],
    "mood": ["sad", "fine", "glad", "added"],
}

# An expression or a column, the type of its values, and whether it holds arrays of them.
Column = namedtuple("Column", "name type array", defaults=[False])

# A text with a {} for each value, the values' types, and whether keys alone can decide it.
Condition = namedtuple("Condition", "text types exact")


def has_icu(conn):
    query = """SELECT bool_or(collprovider = 'i') AND getdatabaseencoding() = 'UTF8'
        FROM pg_collation"""
    return conn.execute(query).fetchone()[0]


def colliding_texts(conn):
    query = """SELECT array_agg(n::text) FROM generate_series(1, 150000) n
        GROUP BY hashtext(n::text) HAVING count(*) > 1 LIMIT 1"""
    return conn.execute(query).fetchone()[0]


class Draws:
    """Values come from small pools, so that rows and conditions often meet."""

    def __init__(self, seed, more_texts=()):
        self.random = random.Random(seed)
        self.pools = {kind: list(FIXED.get(kind, [])) for kind in SCALARS}
        for kind, bits in INTEGERS.items():
            edges = [sign * 2**power for sign in (1, -1) for power in (0, 15, 31, 32, 63)]
            near = {edge + step for edge in edges for step in range(-2, 4)}
            self.pools[kind] = [str(n) for n in sorted(near) if -(2**bits) <= n < 2**bits]
        for kind in (*FLOATS, "numeric"):
            self.pools[kind] += [f"{self.random.gauss(0, 100):.3f}" for _ in range(8)]
        for kind, suffix in (("timestamp", ""), ("timestamptz", "Z")):
            self.pools[kind] += [f"{day} 00:00{suffix}" for day in JUMPS]
            self.pools[kind] += [self.time() + suffix for _ in range(150)]
            self.pools[kind] += [f"1999-12-31 23:59:59.999999{suffix}", f"2000-01-01 00:00{suffix}"]
        self.pools["date"] += ["1999-12-31", "2000-01-01", "2011-12-31", "2018-11-03"]
        self.pools["text"] += more_texts
        self.pools["varchar"] = self.pools["text"]
        self.pools["uuid"] = [str(uuid.UUID(int=self.random.getrandbits(128))) for _ in range(9)]
        self.columns = [
            *[Column(f"a_{kind}", kind) for kind in SCALARS],
            *[Column(f"many_{kind}", kind, True) for kind in SCALARS if kind != "int2"],
            Column("folded", "text"),
            Column("many_folded", "text", True),
            Column("doc", "jsonb"),
            Column("(doc ->> 'a')", "text"),
        ]

    def time(self):
        hour = self.random.choice([0, 1, 2, 2, 3, 5, 6, 7, 10, 15, 16, 23])
        return f"{self.random.choice(JUMPS)} {hour}:{self.random.choice([0, 15, 30, 45])}"

    def document(self, depth):
        kind = self.random.choice(["scalar", "object", "object", "array"] if depth else ["scalar"])
        if kind == "scalar":
            return self.random.choice(["1", "1.0", "1.00", "2", '"1"', '"a"', "true", "null"])
        parts = [self.document(depth - 1) for _ in range(self.random.choice([0, 1, 1, 1, 2, 3]))]
        if kind == "array":
            return f"[{','.join(parts)}]"
        return "{" + ",".join(f'"{self.random.choice("ab")}":{part}' for part in parts) + "}"

    def value(self, kind):
        """Its text, or None."""
        if self.random.random() < 0.05:
            return None
        if kind.endswith("[]"):
            elements = [self.value(kind[:-2]) for _ in range(self.random.choice([0, 1, 1, 2, 4]))]
            quoted = (json.dumps(each, ensure_ascii=False) for each in elements)
            return "{" + ",".join(quoted) + "}"
        if kind == "jsonb":
            return self.document(self.random.randint(0, 3))
        return self.random.choice(self.pools[kind])

    def create_table(self, conn, name, vector):
        """Two columns are of domains, and two compare without regard to case, given ICU."""
        folding = "(provider = icu, locale = 'und-u-ks-level2', deterministic = false)"
        conn.execute(f"""
            CREATE COLLATION folding {folding if has_icu(conn) else 'FROM "C"'};
            CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
            CREATE DOMAIN count AS int4; CREATE DOMAIN labels AS varchar[]""")
        conn.execute("ALTER TYPE mood ADD VALUE 'added' BEFORE 'sad'")
        declared = {"a_int4": "count", "many_varchar": "labels"}
        declared |= {"folded": "text COLLATE folding", "many_folded": "text[] COLLATE folding"}
        listed = ", ".join(
            f"{each.name} {declared.get(each.name, each.type + '[]' * each.array)}"
            for each in self.columns[:-1]
        )
        conn.execute(f"""CREATE TABLE {name} (id serial, {listed}, vec {vector})
            WITH (autovacuum_enabled = off)""")

    def load(self, conn, name, rows):
        stored = self.columns[:-1]
        names = ", ".join(each.name for each in stored)
        with conn.cursor().copy(f"COPY {name} ({names}) FROM STDIN") as copy:
            for _ in range(rows):
                copy.write_row([self.value(each.type + "[]" * each.array) for each in stored])

    def comparison(self, name, kind):
        family = next((each for each in (INTEGERS, FLOATS, TIMES) if kind in each), [kind])
        other = self.random.choice(list(family))
        operator = self.random.choice(["<", "<=", "=", ">=", ">"] if kind in ORDERED else ["="])
        forms = [
            (f"{name} {operator} {{}}", [other]),
            (f"{{}} {operator} {name}", [other]),
            (f"{name} {operator} ANY ({{}})", [other + "[]"]),
            (f"{name} IN ({{}}, {{}}, {{}})", [kind] * 3),
        ]
        if kind in ORDERED:
            forms.append((f"{name} BETWEEN {{}} AND {{}}", [other] * 2))
        if kind == "bool":
            forms += [(form.format(name), []) for form in ("{}", "NOT {}", "{} IS FALSE")]
        # Only a time with no zone against one with a zone can fall where the clocks jump.
        zoned = other == "timestamptz" != kind
        exact = kind not in ("int8", "numeric", "text", "varchar") and not zoned
        return Condition(*self.random.choice(forms), exact)

    def simple(self, column=None):
        name, kind, array = column or self.random.choice(self.columns)
        if self.random.random() < 0.1:
            return Condition(f"{name} IS {self.random.choice(['', 'NOT '])}NULL", [], True)
        if kind == "jsonb":
            forms = [(f"{name} @> {{}}", ["jsonb"])] * 3 + [(f"{name} @> ANY ({{}})", ["jsonb[]"])]
            return Condition(*self.random.choice(forms), False)
        if array:
            form = self.random.choice([f"{name} && {{}}", f"{name} @> {{}}", f"{{}} <@ {name}"])
            return Condition(form, [kind + "[]"], False)
        return self.comparison(name, kind)

    def compound(self, depth=2):
        if depth == 0 or self.random.random() < 0.3:
            return self.simple()
        parts = [self.compound(depth - 1) for _ in range(2)]
        text = f" {self.random.choice(['AND', 'OR'])} ".join(part.text for part in parts)
        return Condition(f"({text})", parts[0].types + parts[1].types, False)
