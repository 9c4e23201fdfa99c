"""What a paper's notebook imports: claims, cross-checks, tables and plots."""
