
-- <=> is cosine distance as pgvector's clients spell it. The planner inlines these to
-- <~>, so every cosine index serves them. A real[] has no <=>: pgvector's vector casts
-- to real[] by itself, and would be drawn to it.

CREATE FUNCTION pfovec_cosine_alias(pfovec, pfovec) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2;
CREATE FUNCTION pfovec_cosine_alias(pfovec, float8[]) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2::pfovec;
CREATE FUNCTION pfosparse_cosine_alias(pfosparse, pfosparse) RETURNS float8
	IMMUTABLE STRICT PARALLEL SAFE RETURN $1 <~> $2;

CREATE OPERATOR <=> (LEFTARG = pfovec, RIGHTARG = pfovec,
	FUNCTION = pfovec_cosine_alias, COMMUTATOR = <=>);
CREATE OPERATOR <=> (LEFTARG = pfovec, RIGHTARG = float8[],
	FUNCTION = pfovec_cosine_alias);
CREATE OPERATOR <=> (LEFTARG = pfosparse, RIGHTARG = pfosparse,
	FUNCTION = pfosparse_cosine_alias, COMMUTATOR = <=>);
