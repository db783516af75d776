"""Choose or average moment conditions, and know what may be claimed afterwards."""
