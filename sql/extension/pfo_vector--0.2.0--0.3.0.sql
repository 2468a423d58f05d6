\echo Use "ALTER EXTENSION pfo_vector UPDATE TO '0.3.0'" to load this file. \quit

-- Brings the catalog of pfo_vector 0.2.0 to that of a fresh 0.3.0.
