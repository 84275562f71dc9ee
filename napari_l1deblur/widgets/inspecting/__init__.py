"""Looking into a result: its summary, its details, its profile and its error bars."""
