"""A module for each command, with its public function and its table."""
