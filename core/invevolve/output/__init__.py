"""What is written to disk: exported policies, stored results and the output folder."""
