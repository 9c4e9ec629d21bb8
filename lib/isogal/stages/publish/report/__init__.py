"""report.html, and the print figures beside it."""
