"""The loops of the coordinate sweep."""
