"""The counterfactual of one factual, with or without uncertainty."""
