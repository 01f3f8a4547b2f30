"""Users' own classes and objects: how to tell them apart, and how to send them to a worker."""
