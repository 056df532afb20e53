"""Studies: the results of the paper, and the quality of the roles."""
