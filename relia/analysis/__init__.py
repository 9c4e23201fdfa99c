"""A whole analysis of a user's problem: the design point, its sensitivities and Pf."""
