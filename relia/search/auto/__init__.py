"""The default search. solver.py is the place to start."""
