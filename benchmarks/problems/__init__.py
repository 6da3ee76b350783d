"""The data sets that the benchmarks fit, each with its true effect."""
