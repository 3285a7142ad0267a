"""Starting, running and stopping Snakemake and its jobs."""
