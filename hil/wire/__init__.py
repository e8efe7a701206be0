"""Codecs: bytes in, frames out, with no port, clock or thread. Shared by the rig and the filter."""
