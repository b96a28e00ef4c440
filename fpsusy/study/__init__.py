"""Run a problem file or a convergence study; write the summary, fields and report."""
