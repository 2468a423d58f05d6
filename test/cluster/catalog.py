"""All that the system catalogs say about pfo's extensions, in a form that databases can share.

Every column of every row is kept, with names in place of OIDs. The server itself says which
columns hold OIDs, so a new kind of object needs no code here.
"""

from vectors import column

# The extensions, their members, and what belongs to those: array types, the rules of views,
# the operators and functions of a family.
OBJECTS = """
    WITH RECURSIVE objects (class, id) AS (
        SELECT tableoid, oid FROM pg_extension WHERE extname IN ('pfo', 'pfo_vector')
        UNION
        SELECT classid, objid FROM pg_depend JOIN objects ON (refclassid, refobjid) = (class, id)
        WHERE deptype IN ('e', 'i', 'a'))
    SELECT class::regclass::text, id, type || ' ' || identity
    FROM objects, pg_identify_object(class, id, 0)
"""

REFERENCES = """
    SELECT fkcols[1], pktable::oid, is_array FROM pg_get_catalog_foreign_keys()
    WHERE fktable = %s::regclass AND pkcols = '{oid}'
"""

# Parse trees hold OIDs and places in the script, so the definitions below stand in for them.
PARSE_TREES = """
    SELECT attname FROM pg_attribute
    WHERE attrelid = %s::regclass AND atttypid = 'pg_node_tree'::regtype
"""
DEFINITIONS = {
    "pg_proc": "CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END",
    "pg_rewrite": "pg_get_ruledef(oid)",
    "pg_constraint": "pg_get_constraintdef(oid)",
}

# Catalogs that go on about an object of another, and their column that holds its OID.
DETAILS = {
    "pg_proc": {"pg_aggregate": "aggfnoid"},
    "pg_class": {"pg_attribute": "attrelid"},
    "pg_type": {"pg_enum": "enumtypid", "pg_range": "rngtypid"},
}

NOTES = {
    "comments": """SELECT objsubid, description FROM pg_description
        WHERE (classoid, objoid) = (row.tableoid, row.oid)""",
    "initial rights": """SELECT objsubid, initprivs FROM pg_init_privs
        WHERE (classoid, objoid) = (row.tableoid, row.oid)""",
    "dependencies": """SELECT deptype, pg_describe_object(refclassid, refobjid, refobjsubid)
        FROM pg_depend WHERE (classid, objid) = (row.tableoid, row.oid)""",
}


def as_json(conn, catalog, row):
    """An expression for a row of a catalog."""
    dropped = ",".join(["oid", *column(conn, PARSE_TREES, [catalog])])
    expression = f"(to_jsonb({row}) - '{{{dropped}}}'::text[])"
    if catalog == "pg_attribute":
        # Some servers give each column an option of their own, which differs every time.
        options = f"SELECT each FROM unnest({row}.attoptions) each WHERE each !~ '^pg_attver='"
        expression += f" || jsonb_build_object('attoptions', ARRAY({options}))"
    for name, target, is_array in conn.execute(REFERENCES, [catalog]):
        ids = f"{row}.{name}::oid[]" if is_array else f"ARRAY[{row}.{name}::oid]"
        names = f"ARRAY(SELECT pg_describe_object({target}, id, 0) FROM unnest({ids}) id)"
        expression += f" || jsonb_build_object('{name}', {names})"
    return expression


def describe(conn):
    """A dictionary of attributes for each object, by its kind and its full name."""
    names = {(catalog, oid): name for catalog, oid, name in conn.execute(OBJECTS)}
    objects = {}
    for catalog in {catalog for catalog, _ in names}:
        more = {"definition": DEFINITIONS.get(catalog, "NULL")}
        for title, query in NOTES.items():
            more[title] = f"ARRAY(SELECT DISTINCT note::text FROM ({query}) note ORDER BY 1)"
        for detail, key in DETAILS.get(catalog, {}).items():
            rows = f"SELECT {as_json(conn, detail, 'd')} FROM {detail} d WHERE {key} = row.oid"
            more[detail] = f"ARRAY({rows} ORDER BY 1)"
        pairs = ", ".join(f"'{title}', {expression}" for title, expression in more.items())
        query = f"""SELECT oid, {as_json(conn, catalog, "row")} || jsonb_build_object({pairs})
            FROM {catalog} row WHERE oid = ANY (%s::oid[])"""
        ids = [oid for home, oid in names if home == catalog]
        objects |= {names[catalog, oid]: row for oid, row in conn.execute(query, [ids])}
    assert len(objects) == len(names)
    return objects


def differences(one, other):
    """A line for each object or attribute in which two descriptions differ."""
    lines = [f"only in the first: {name}" for name in one.keys() - other.keys()]
    lines += [f"only in the second: {name}" for name in other.keys() - one.keys()]
    for name in one.keys() & other.keys():
        for attribute, first in one[name].items():
            if first != other[name][attribute]:
                lines.append(f"{name}, {attribute}: {first} against {other[name][attribute]}")
    return sorted(lines)
