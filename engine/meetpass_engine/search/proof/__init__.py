"""Lower bounds and proofs: a clause-learning search on conflicts, over ever larger groups of trains."""
