"""From a study file to batches of scenarios."""
