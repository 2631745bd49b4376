"""Files as people save them, to records. `reading.read_file` is the way in."""
