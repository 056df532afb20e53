"""The paper's experiments, further studies, and the benchmarks."""
