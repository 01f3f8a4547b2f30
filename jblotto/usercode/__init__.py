"""Users' own classes and objects: how to load them, tell them apart and send them to workers."""
