-- The text form of pfovec, and its type modifier.
\pset format unaligned
\pset tuples_only on

-- Each of these is the same vector.
SELECT form::pfovec FROM (VALUES
	('[1,2.5,-0.03]'),
	('[1, 2.5, -0.03]'),
	(E' \t[\r\n  1 ,\r\n  2.5\t, -0.03\r\n]\n'),
	(E'\xef\xbb\xbf[1,2.5,-0.03]'),
	('{1,2.5,-0.03}'),
	('{"1","2.5","-0.03"}'),
	('"[1,2.5,-0.03]"'),
	(' ""{1,2.5,-0.03}"" '),
	($$'[1, 2.5, -0.03]'$$),
	('"1","2.5","-0.03"'),
	('(1, 2.5, -0.03)'),
	('1,2.5,-0.03'),
	('1 2.5 -0.03 '),
	('[ 1.    2.5  -0.03]'),
	(E'[ 1.000e+00  2.500e+00\n -3.000e-02]'),
	('[1.0E0,+2.5,-.03]'),
	('[1e+00,2.5,-3e-2]'),
	('[0001.000000000000000000000000,250000000000000000000000e-23,-0.0300000000000000000000001]')
) AS forms (form);

-- The ends of the range, and numbers next to the midpoint of two floats.
SELECT '[1e-50,-1e-50,1e-99999999999999999999,0e99999999999999999999,-0]'::pfovec;
SELECT '[1e-45,1.1754944e-38,3.4028235e38,-3.4028235e38]'::pfovec;
SELECT '[16777217,16777217.000000000000000000001,16777219,7.038531e-26]'::pfovec;

-- Digits are read as the server reads a real, and output reads back to the same bits.
SELECT setseed(0.1);
CREATE TEMP TABLE numbers AS
SELECT i / 100 AS id, left(((random() - 0.5) * 2 + 2)::numeric(30, 25)::text, 3 + i % 22)
	|| 'e' || (floor(random() * 82) - 44) AS digits
FROM generate_series(0, 19999) AS i;
SELECT count(*), count(*) FILTER (WHERE vec::real[] = reals),
	count(*) FILTER (WHERE pfovec_send(vec::text::pfovec) = pfovec_send(vec))
FROM (SELECT string_agg(digits, ',')::pfovec AS vec, array_agg(digits::real) AS reals
	FROM numbers GROUP BY id) AS parsed;

-- Shortened by whatever printed it.
SELECT '[0.1 0.2 ... 0.9]'::text::pfovec;
SELECT '[0.1, 0.2, ..., 0.9]'::text::pfovec;
SELECT '[0.1, 0.2...'::text::pfovec;
SELECT '[ 0.1, 0.2, ... 284 more items ]'::text::pfovec;

-- Decimal commas.
SELECT '[1,5; 2,5]'::text::pfovec;
SELECT '[1,5 2,5]'::text::pfovec;
SELECT '[1 2,5]'::text::pfovec;
SELECT '[1;2]'::text::pfovec;

-- Not a flat list of numbers.
SELECT '[[1,2,3]]'::text::pfovec;
SELECT '{{1,2},{3,4}}'::text::pfovec;
SELECT '{1,NULL}'::text::pfovec;
SELECT '[1, 2, None]'::text::pfovec;
SELECT '{1:0.5}/3'::text::pfovec;

-- Printed by Python.
SELECT '[np.float32(0.1), np.float32(0.2)]'::text::pfovec;
SELECT 'array([1., 2.5], dtype=float32)'::text::pfovec;
SELECT 'tensor([1., 2.5])'::text::pfovec;
SELECT '[tensor(1.), tensor(2.5)]'::text::pfovec;

-- Broken syntax.
SELECT ''::text::pfovec;
SELECT '[]'::text::pfovec;
SELECT '[1,,2]'::text::pfovec;
SELECT '[1,2,]'::text::pfovec;
SELECT '[1,2'::text::pfovec;
SELECT '[1,2)'::text::pfovec;
SELECT '1,2]'::text::pfovec;
SELECT '[1,2]x'::text::pfovec;
SELECT '[1-2]'::text::pfovec;
SELECT '[1.2.3]'::text::pfovec;
SELECT '[1e]'::text::pfovec;
SELECT '[0x10]'::text::pfovec;
SELECT '["1,2]'::text::pfovec;
SELECT '"[1,2]'::text::pfovec;
SELECT '"[1,2]""'::text::pfovec;
SELECT '"[1,2]","[3,4]"'::text::pfovec;

-- Not finite.
SELECT '[1,NaN]'::text::pfovec;
SELECT '[1,2,-Infinity]'::text::pfovec;
SELECT '[inf]'::text::pfovec;
SELECT '[1,1e39]'::text::pfovec;
SELECT '[3.4028236e38]'::text::pfovec;

-- The limit, with no echo of a huge input.
SELECT pfo_dims((repeat('1,', 15999) || '1')::pfovec);
SELECT (repeat('1,', 16000) || '1')::pfovec;
SELECT repeat('0.123456789,', 1000000)::pfovec;
SELECT repeat('9', 1000000)::pfovec;
SELECT repeat('x', 1000000)::pfovec;

-- The type modifier holds for literals, casts, columns, arrays and COPY.
SELECT '[1,2,3]'::pfovec(3), format_type('pfovec'::regtype, 3);
SELECT '[1,2,3]'::pfovec(4);
SELECT ARRAY[1, 2, 3]::pfovec(2);
SELECT '{"[1,2]","[3]"}'::pfovec(2)[];
CREATE TEMP TABLE sized (vec pfovec(4));
INSERT INTO sized VALUES ('[1,2,3]');
INSERT INTO sized VALUES (ARRAY[1, 2, 3, 4, 5]);
COPY sized FROM STDIN;
[1,2,3]
\.
SELECT NULL::pfovec(0);
SELECT NULL::pfovec(16001);
SELECT NULL::pfovec(2, 3);

-- The largest vector is stored out of line and comes back whole.
CREATE TEMP TABLE wide AS SELECT array_agg(i)::pfovec(16000) AS vec FROM generate_series(1, 16000) i;
SELECT pg_column_size(vec), (vec::real[])[16000], vec::text::pfovec = vec FROM wide;
