"""One module for each command, with a function `command` that imports its heavy parts when called."""
