"""Everything that happened in a run, in one MCAP file."""
