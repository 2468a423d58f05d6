-- The binary forms.
\pset format unaligned
\pset tuples_only on

\getenv outputs PG_ABS_BUILDDIR
\cd :outputs
\set SHOW_CONTEXT never

SELECT pfovec_send('[1,-2]'), pfosparse_send('{1:1,7:-2}/9'), pfosparse_send('{}/9');
SELECT pfoball_send('<[1],0.5>'), pfosparseball_send('<{2:1}/3,0.5>');

CREATE TEMP TABLE sent (dense pfovec(3), sparse pfosparse, ball pfoball, sparse_ball pfosparseball);
INSERT INTO sent VALUES
	('[1e-45,-0,3.4028235e38]', '{1:0.1,1000000000:-2}/1000000000', '<[1,2],0.1>', '<{}/1,Infinity>');
\copy sent TO 'results/vectors.bin' (FORMAT binary)
\copy sent FROM 'results/vectors.bin' (FORMAT binary)
SELECT * FROM sent;

-- The binary form of a bytea is its bytes, so COPY can hand any to a receive function.

-- Too short for a header.
\copy (SELECT decode('0003', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- No dimensions.
\copy (SELECT decode('0000 0000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- Too many.
\copy (SELECT decode('ffff 0000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- Fewer values than it says.
\copy (SELECT decode('0003 0000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- More.
\copy (SELECT decode('0001 0000 3f800000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- The unused field.
\copy (SELECT decode('0001 0001 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- NaN.
\copy (SELECT decode('0003 0000 3f800000 7fc00000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- Not the column's size.
\copy (SELECT decode('0001 0000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)

-- A negative count.
\copy (SELECT decode('00000005 ffffffff 00000000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)

-- A negative size.
\copy (SELECT decode('ffffffff 00000000 00000000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)

-- An index past the end.
\copy (SELECT decode('00000005 00000001 00000000 7fffffff 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)

-- A repeated index.
\copy (SELECT decode('00000005 00000002 00000000 00000001 00000001 3f800000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)

-- Infinity.
\copy (SELECT decode('00000005 00000001 00000000 00000001 7f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)

-- A radius that is NaN.
\copy (SELECT decode('7ff8000000000000 0001 0000 3f800000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (ball) FROM 'results/vectors.bin' (FORMAT binary)

TRUNCATE sent;

-- Entries are sorted and zeros dropped, as in the text form.
\copy (SELECT decode('00000005 00000003 00000000 00000004 00000002 00000000 3f800000 80000000 40000000', 'hex')) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)
SELECT sparse FROM sent;

-- An array, which binary COPY does not convert.
\copy (SELECT '{1,2,3}'::real[]) TO 'results/vectors.bin' (FORMAT binary)
\copy sent (dense) FROM 'results/vectors.bin' (FORMAT binary)
\copy sent (sparse) FROM 'results/vectors.bin' (FORMAT binary)
