"""The search on DISPLIB, the public library of train dispatching problems."""
