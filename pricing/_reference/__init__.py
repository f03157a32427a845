"""The reference price: two independent simulation engines, run in blocks to a tolerance."""
