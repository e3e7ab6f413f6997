"""OpenFAST: the user's model, a run of it in each field, and the loads that come back."""
