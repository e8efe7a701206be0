"""One event scheduler and the two ways to advance it: lockstep and real time."""
