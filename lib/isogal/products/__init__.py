"""Grid files, figures, the report and exports."""
