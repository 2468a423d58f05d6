-- The text form of pfosparse, its type modifier and its constructor.
\pset format unaligned
\pset tuples_only on

-- Each of these is the same vector.
SELECT form::pfosparse FROM (VALUES
	('{1:0.5,7:-2}/9331'),
	('{7:-2,1:.5}/9331'),
	(E' { 1 : 5e-1 ,\n\t7 : -2.0 } / 9331 '),
	('{3:0,1:0.5,4:-0,7:-2,9331:1e-50}/9331')
) AS forms (form);
SELECT '{}/1'::pfosparse, '{1000000000:1}/1000000000'::pfosparse;
SELECT pg_column_size('{1:1}/1000000000'::pfosparse) = pg_column_size('{1:1}/1'::pfosparse);

SELECT '{0:1}/5'::text::pfosparse;
SELECT '{6:1}/5'::text::pfosparse;
SELECT '{6:0}/5'::text::pfosparse;
SELECT '{-1:1}/5'::text::pfosparse;
SELECT '{4294967297:1}/5'::text::pfosparse;
SELECT '{18446744073709551617:1}/5'::text::pfosparse;
SELECT '{2:1,2:3}/5'::text::pfosparse;
SELECT '{2:0,1:1,2:3}/5'::text::pfosparse;
SELECT '{}/0'::text::pfosparse;
SELECT '{}/1000000001'::text::pfosparse;

SELECT '[1,2]'::text::pfosparse;
SELECT '{1,2}/2'::text::pfosparse;
SELECT '{1.5:1}/2'::text::pfosparse;
SELECT '{1:}/2'::text::pfosparse;
SELECT '{1:1,}/2'::text::pfosparse;
SELECT '{1:1 2:1}/2'::text::pfosparse;
SELECT '{1:1, ...}/9'::text::pfosparse;
SELECT '{1:1}'::text::pfosparse;
SELECT '{1:1}/'::text::pfosparse;
SELECT '{1:1}/2x'::text::pfosparse;
SELECT '{1:1,2:NaN}/2'::text::pfosparse;
SELECT '{1:1e39}/2'::text::pfosparse;

-- Zeros do not count towards the limit on non-zeros, but have a limit of their own.
CREATE FUNCTION pg_temp.entries(count integer, every integer) RETURNS text RETURN (
	SELECT '{' || string_agg(i || ':' || (i % every = 0)::integer, ',') || '}/' || count
	FROM generate_series(1, count) AS i);
SELECT pfo_nonzeros(pg_temp.entries(32000, 2)::pfosparse);
SELECT pg_temp.entries(16001, 1)::pfosparse;
SELECT ('{' || repeat('1:0,', 1000001))::pfosparse;

SELECT '{1:1}/5'::pfosparse(5), format_type('pfosparse'::regtype, 1000000000);
SELECT '{1:1}/5'::pfosparse(6);
SELECT NULL::pfosparse(1000000001);

-- The constructor takes the lists that drivers send.
SELECT pfosparse(ARRAY[7, 1, 3], ARRAY[-2, 0.5, 0], 9331);
SELECT pfosparse('{7,1}'::int2[], '{-2,1e-50}'::float8[], 7);
SELECT pfosparse('{7,1}'::int8[], '{-2,0.1}'::real[], 7);
SELECT pfosparse('{}', '{}', 3);
SELECT pfosparse(ARRAY[1, 2], ARRAY[1], 5);
SELECT pfosparse(ARRAY[0], ARRAY[1], 5);
SELECT pfosparse(ARRAY[2, 2], ARRAY[1, 3], 5);
SELECT pfosparse(ARRAY[1, NULL], ARRAY[1, 3], 5);
SELECT pfosparse(ARRAY[1, 2], ARRAY[1, 'NaN'::float8], 5);
SELECT pfosparse(ARRAY[1], ARRAY[1], -5);
SELECT pfosparse(array_agg(i), array_agg(i), 20000) FROM generate_series(1, 16001) AS i;

SELECT pfo_indices(v), pfo_elements(v), pfo_nonzeros(v), pfo_dims(v),
	pfosparse(pfo_indices(v), pfo_elements(v), pfo_dims(v)) = v
FROM (VALUES ('{7:-2,1:0.1}/9'::pfosparse), ('{}/2')) AS vectors (v);

-- Quoted once too often, and printed by Python.
SELECT '"{1:0.5}/3"'::pfosparse;
SELECT '{np.int64(1): np.float32(0.5)}/3'::text::pfosparse;
