"""A row of a table, or a flat JSON object, to a record under a mapping."""
