"""Scores of a distance {d}, for the tests that generate queries."""

# A score, and whether it rises with the distance. $2 is any number, so it may go either way.
SCORES = [
    ("{d}", True),
    ("1 - ({d})", False),
    ("-({d})", False),
    ("({d}) * 2 + 1", True),
    ("(2 - ({d})) / 2 * 100", False),
    ("1 / (1 + ({d}))", False),
    ("({d})::real", True),
    ("round((1 - ({d}))::numeric, 1)", False),
    ("({d})::numeric(8, 2) - 1", True),
    ("exp(-({d}))", False),
    ("sqrt({d}) * -3", False),
    ("power({d}, 2)", True),
    ("0.5 ^ ({d})", False),
    ("({d}) * $2", True),
    ("$2 - ({d}) * $2", False),
]
