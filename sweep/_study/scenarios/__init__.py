"""From a study's axes and samples to batches of markets."""
