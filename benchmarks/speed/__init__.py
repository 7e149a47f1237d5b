"""Speed benchmarks. Each prints ratios measured side by side in one run."""
