"""The run folder, written and read. docs/run-folder.md describes the format."""
