"""Every sentence, table and plot in which results are shown."""
