"""The Earth and rotations. Shared by the rig and the filter, so it needs numpy at most."""
