"""Systems, designs, covariances and metrics."""
