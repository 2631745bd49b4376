"""The `clinicloop` command. Modules import heavy code inside commands, so help is quick."""
