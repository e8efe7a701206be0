"""navhil: a hardware-in-the-loop test rig for navigation software."""
