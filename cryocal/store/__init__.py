"""The run folder, written and read. docs/reference/run-folder.md describes the format."""
