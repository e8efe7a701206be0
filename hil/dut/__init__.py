"""The device under test: its command, its process and the estimates that it writes."""
