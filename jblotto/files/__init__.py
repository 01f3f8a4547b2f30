"""The tables that users bring, and the files that jblotto writes."""
