"""CP-SAT on a whole problem, on its neighbourhoods and on groups of its trains."""
