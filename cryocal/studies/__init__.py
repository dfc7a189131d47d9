"""`cryocal study`: from runs and folders of sweeps to the table and the figures of a paper."""
