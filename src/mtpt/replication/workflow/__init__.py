"""What the Snakefile and the `mtpt` command call. It joins the study, replication and follow-up."""
