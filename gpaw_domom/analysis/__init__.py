"""What can be learned from a converged state."""
