"""clinic.toml: one module for each group of tables."""
