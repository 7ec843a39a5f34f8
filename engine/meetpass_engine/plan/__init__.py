"""The plan as it is kept from one replan to the next, in the search's own form, and the view of it."""
