\echo Use "ALTER EXTENSION pfo UPDATE TO '0.2.0'" to load this file. \quit

-- Brings the catalog of pfo 0.1.0 to that of a fresh 0.2.0. The build replaces each
-- line "\ir pfo/PART.sql" with that part of the install script.

\ir pfo/62_filter_classes.sql
