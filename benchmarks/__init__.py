"""Speed and quality on public data, beside the peers. See docs/benchmarks.md."""
