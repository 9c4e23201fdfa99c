"""The papers' algorithms: one file for each paper, named like its notebook."""
