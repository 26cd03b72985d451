"""What the noise is like: its size along time, its correlation and its spikes."""
