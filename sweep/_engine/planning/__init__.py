"""What a run has to compute, and what that will cost."""
