"""Downloads on disk: their names, partial files, the check command and quarantine."""
