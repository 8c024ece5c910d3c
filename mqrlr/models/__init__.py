"""The forecasters, behind one protocol."""
