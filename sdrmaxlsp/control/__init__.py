"""The controller, the node agents and the wire between them."""
