"""The files of a run, and checking them against a new one."""
