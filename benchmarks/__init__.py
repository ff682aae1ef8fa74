"""Speed, memory and accuracy, measured. Run as `python -m benchmarks [NAME ...]`."""
