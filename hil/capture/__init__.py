"""Real ports: reading them with arrival times, recording them, and exporting what a recording holds."""
