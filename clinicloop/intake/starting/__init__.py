"""A first clinic.toml, worked out from an export."""
