"""From a plant to a small controller, and what that controller does to the plant."""
