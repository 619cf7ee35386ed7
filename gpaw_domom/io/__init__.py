"""Structure files, plots and safe writing."""
