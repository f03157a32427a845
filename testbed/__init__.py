"""Markets, true prices, peers and servers that the tests and the benchmarks share."""
