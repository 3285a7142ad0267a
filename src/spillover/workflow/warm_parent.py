"""The first import of the process that warm jobs are forked from, which ties it to Snakemake's."""

from spillover.workflow.processes import end_with_parent

end_with_parent()
