"""hil-filter, the production navigation filter. It knows its serial ports and its config, and no more."""
