"""What the controller and an agent share: messages, frames, endpoints and keys."""
