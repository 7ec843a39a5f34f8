"""Operation graphs, plans, their costs and their checker."""
