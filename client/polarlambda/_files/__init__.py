"""Arrays and traces as people save them. A file that can be read in two ways is refused, or gets a note."""
