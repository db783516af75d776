"""What presents a fit: `Results`, summaries, tables, plots and `compare`."""
