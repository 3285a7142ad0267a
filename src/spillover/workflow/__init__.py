"""Support for the Snakemake workflow: its plan, its jobs and its output folder."""
