"""Find workers: on this machine, behind a running scheduler, or through a batch queue."""
