\echo Use "ALTER EXTENSION pfo_vector UPDATE TO '0.2.0'" to load this file. \quit

-- Brings the catalog of pfo_vector 0.1.0 to that of a fresh 0.2.0. The build replaces each
-- line "\ir pfo_vector/PART.sql" with that part of the install script.

\ir pfo_vector/20_mixed_types.sql
\ir pfo_vector/30_more_classes.sql
\ir pfo_vector/40_several.sql
