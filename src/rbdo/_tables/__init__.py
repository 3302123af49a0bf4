"""Tables as people save them: reading, taking numbers from them, and writing."""
