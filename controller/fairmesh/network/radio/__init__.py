"""One description of a radio, in a datasheet's terms, and the links that follow from it."""
