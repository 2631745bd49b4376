"""Single values of a record, as people and systems spell them."""
