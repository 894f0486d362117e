"""Tables of any format and layout."""
